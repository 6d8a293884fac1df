"""What a tape costs at the example's sizes, and the mode and backend that `auto` takes from that."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from adgen.derive.activity import active_values
from adgen.ops.kernel import LANES
from adgen.ops.linalg import MatrixOp
from adgen.ops.lists import APPEND
from adgen.ops.products import EINSUM, sizes_by_letter
from adgen.tape import Block, Dim, Node, Value
from adgen.tape.control import BOUNDS, LOOP
from adgen.tape.flow import Graph, link_blocks, reachable
from adgen.tape.types import estimated_count, hint_of

LONG_LOOP = 128  # trips
_UNKNOWN = 100  # a size or a number of trips that the example's shapes do not tell
_MOVES = ("size", "length", "assume", "conform", "frozen", "empty_list", "pop", "append", "list_item", "copy")
_ARITHMETIC: dict[str, Callable[[int, int], int]] = {
    "add": int.__add__,
    "subtract": int.__sub__,
    "multiply": int.__mul__,
    "maximum": max,
    "minimum": min,
}
# For each operation on an active value: one tangent, and the backward sweep with what it computes again.
_TANGENT, _SWEEP = 2, 3
_STORE = 8  # to put a number aside and fetch it
_HEAVY_ENTRIES = 200_000  # in all the values of a tape


@dataclass(frozen=True)
class Choice:
    mode: str
    reason: str
    forward: int  # estimated operations
    reverse: int


def _count(dims: Iterable[Dim]) -> int:
    return estimated_count(dims, _UNKNOWN)


def _guess(number: Value) -> int | None:
    if number.is_literal:
        return int(number.literal)
    if number.size is not None:
        return hint_of(number.size)
    if node := number.made_by(*_ARITHMETIC):
        a, b = map(_guess, node.inputs)
        return None if a is None or b is None else _ARITHMETIC[node.op.name](a, b)
    return None


def trips(loop: Node) -> int:
    start, stop, step = map(_guess, loop.inputs[:BOUNDS])
    if loop.attrs["endless"] or start is None or stop is None or not step:
        return _UNKNOWN
    return len(range(start, stop, step))


def is_long(loop: Node) -> bool:
    return trips(loop) > LONG_LOOP


def _total(block: Block, cost: Callable[[Node], int]) -> int:
    """A loop counts once for each trip, and a branch as its dearer side."""
    total = 0
    for node in block.nodes:
        inner = max((_total(side, cost) for side in node.blocks), default=None)
        total += cost(node) if inner is None else inner * (trips(node) if node.op is LOOP else 1)
    return total


def _operations_of(node: Node) -> int:
    if node.op.is_view or node.op.name in _MOVES or not any(value.kind == "float" for value in node.outputs):
        return 0
    if node.op is EINSUM:
        return 2 * _count(sizes_by_letter(node).values())
    if node.op.overwrites(node):
        return _count(node.inputs[1].shape)
    entries = max(_count(value.shape) for value in (*node.inputs, *node.outputs))
    return entries * _count(node.inputs[0].shape[-1:]) if isinstance(node.op, MatrixOp) else entries


def operations(block: Block) -> int:
    """Floating-point operations, where a function such as exp counts as one."""
    return _total(block, _operations_of)


def _varied_operations(block: Block, active: set) -> int:
    return _total(block, lambda node: 0 if active.isdisjoint(node.outputs) else _operations_of(node))


def repays_kernels(block: Block) -> bool:
    """Whether one fit is worth a build. Decided by the tape, not by a clock, so that a fit keeps its digits."""
    values = (*block.params, *(value for node in block.walk() for value in node.outputs))
    entries = sum(estimated_count(value.shape, 1) for value in values)
    return entries > _HEAVY_ENTRIES or any(node.op is LOOP for node in block.walk())


def stored_values(block: Block) -> int:
    """The numbers that loops put aside for a backward sweep."""
    versions: Graph = {}
    for node in block.walk():
        link_blocks(node, versions)
        versions |= {node.outputs[output]: [node.inputs[source]] for output, source in node.op.overwrites(node).items()}
    popped = reachable(versions, [node.inputs[0] for node in block.walk() if node.op.name == "pop" and node.backward])
    return _total(
        block, lambda node: _count(node.inputs[1].shape) if node.op is APPEND and node.output in popped else 0
    )


def suits_lanes(block: Block) -> bool:
    """Whether a kernel gets its gradient sooner with the parameters as vector lanes than by a backward sweep.

    That holds in loops over small values. A long array fills the lanes by itself, and a sweep has to store the trips.
    """
    value, *inputs = block.results
    if any(one.type.count is None for one in inputs) or not any(node.op is LOOP for node in block.walk()):
        return False
    active, n = active_values(block, inputs, [value]), sum(_count(one.shape) for one in inputs)
    if any(isinstance(one, Value) and one.type.count is None for one in active):
        return False
    varied = _varied_operations(block, active)
    stored = sum(
        trips(node) * sum(_count(one.shape) for one in node.outputs if one in active)
        for node in block.walk()
        if node.op is LOOP
    )
    return -(-n // LANES) * _TANGENT * varied < _SWEEP * varied + _STORE * stored


def choose(block: Block, rows: Iterable[Dim] = ()) -> Choice:
    """The cheaper mode for the derivatives of `rows` results. `block` gives the value, and then the parameters.

    A module takes other sizes than the example's, so a mode is not chosen for the smallness of a size that can grow.
    """
    value, *inputs = block.results
    rows, active = tuple(rows), active_values(block, inputs, [value])
    plain = operations(block)
    varied = _varied_operations(block, active) or 1
    n, m = sum(_count(one.shape) for one in inputs), _count(rows)
    forward, reverse = plain + n * _TANGENT * varied, m * (plain + _SWEEP * varied)
    has_fixed_rows = all(isinstance(dim, int) for dim in rows)
    has_fixed_parameters = all(one.type.count is not None for one in inputs)
    if not has_fixed_rows:
        mode, reason = "forward", "reverse mode needs a sweep for each value, and their number grows with the data"
    elif reverse < forward:
        sweeps = "one backward sweep costs" if m == 1 else f"{m} backward sweeps cost"
        mode, reason = "reverse", f"{sweeps} less than carrying {n} derivatives through every step"
    elif rows or has_fixed_parameters:
        tangents = "one derivative" if n == 1 else f"{n} derivatives"
        mode, reason = "forward", f"carrying {tangents} costs less than sweeping back, and stores nothing"
    else:
        mode, reason = "reverse", "the module takes any number of parameters, and a backward sweep serves them all"
    return Choice(mode, reason, forward, reverse)
