"""A proof that a function would be the same if a Cholesky factor L were replaced by L Q, for any orthogonal Q.

Q would rotate inv(L) @ B along its first axis. The proof follows such axes until inner products remove them.
"""

from typing import NamedTuple

from adgen.ops.indexing import subscripts_of
from adgen.ops.products import letters_of
from adgen.ops.subscripts import ALL, is_basic
from adgen.simplify.matrices import diagonal_entries, length, untransposed
from adgen.tape import Block, Node, Value, literal


class _Rotated(NamedTuple):
    """Axes are counted from the end, as broadcasting aligns them."""

    axis: int
    is_paired: bool = False  # the entries are products, whose sum along the axis does not change


class _Depends(Exception):
    """The step may show the rotation."""


def ignores_rotations(block: Block, factor: Value) -> bool:
    """False too if the factor has so many right-hand sides that its own derivative is the cheaper way."""
    states: dict[Value, _Rotated] = {}

    def is_touched(value: Value) -> bool:
        return value in states or untransposed(value)[0] is factor

    for node in block.walk():
        if node.blocks:
            if any(map(is_touched, [*node.inputs, *(value for inner in node.blocks for value in inner.results)])):
                return False
        elif any(map(is_touched, node.op.differentiable_inputs(node))) and node.output.type.is_differentiable:
            if untransposed(node.output)[0] is factor:
                continue
            try:
                state = _after(node, factor, [states.get(value) for value in node.inputs])
            except _Depends:
                return False
            states |= {node.output: state} if state else {}
    return not any(map(is_touched, block.results))


def _require(holds: object) -> None:
    if not holds:
        raise _Depends


def _after(node: Node, factor: Value, states: list[_Rotated | None]) -> _Rotated | None:
    name, sources = node.op.name, [untransposed(value) for value in node.inputs]
    if name == "solve_triangular" and sources[0][0] is factor:
        sides, is_back = node.inputs[1], sources[0][1]
        _require(node.attrs["lower"] != is_back and sources[1][0] is not factor)
        _require(states[1] == (_Rotated(-sides.rank) if is_back else None))
        is_wide = sides.rank == 2 and length(sides.shape[1]) > length(factor.shape[0])
        _require(not is_wide or diagonal_entries(sides) is literal(1.0))
        return None if is_back else _Rotated(-sides.rank)
    _require(all(source is not factor for source, _ in sources))
    if name == "einsum":
        return _after_product(node, states)
    if name in ("add", "subtract", "multiply", "divide", "negative", "power"):
        return _after_arithmetic(node, states)
    if name in ("solve", "solve_triangular"):
        _require(not states[0] and states[1] and states[1].axis != -node.output.rank)
        return states[1]
    state, rank = states[0], node.inputs[0].rank
    _require(state and not any(states[1:]))
    assert state
    axis = state.axis + rank
    if name == "transpose":
        axis = node.attrs["axes"].index(axis)
    elif name == "norm" and axis in node.attrs["axes"] and not state.is_paired:
        return None
    elif name == "sum":
        if axis in node.attrs["axes"]:
            _require(state.is_paired)
            return None
        axis -= sum(one < axis for one in node.attrs["axes"])
    else:
        _require(name == "getitem" and is_basic(subscripts := subscripts_of(node)))
        subscripts += [ALL] * rank
        place = [k for k, item in enumerate(subscripts) if item is not None][axis]
        _require(subscripts[place] == ALL)
        axis = sum(not isinstance(item, Value) for item in subscripts[:place])
    return state._replace(axis=axis - node.output.rank)


def _after_arithmetic(node: Node, states: list[_Rotated | None]) -> _Rotated | None:
    name, state = node.op.name, next(filter(None, states))
    if name == "negative":
        return state
    if name == "power":
        _require(node.inputs[1].literal == 2 and not state.is_paired)
        return state._replace(is_paired=True)
    if all(states):
        _require(states[0] == states[1] and name != "divide" and not (name == "multiply" and state.is_paired))
        return state._replace(is_paired=True) if name == "multiply" else state
    other = node.inputs[states.index(None)]
    if name in ("add", "subtract"):
        _require(state.is_paired)
    else:
        _require((other.rank < -state.axis or other.shape[state.axis] == 1) and (name == "multiply" or states[0]))
    return state


def _after_product(node: Node, states: list[_Rotated | None]) -> _Rotated | None:
    *operands, result = letters_of(node)
    _require(not any(state.is_paired for state in states if state))
    letters = [term[state.axis] for term, state in zip(operands, states) if state]
    letter = letters[0]
    if len(letters) == 2:
        _require(letters[1] == letter)
        return _Rotated(result.index(letter) - len(result), True) if letter in result else None
    _require(not all(letter in term for term in operands))
    return _Rotated(result.index(letter) - len(result))
