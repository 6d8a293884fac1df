"""Data arrays whose rows meet in arithmetic get one length, once, before the parameters come in.

Any of them might have a single row, which broadcasts. Without this step, each derivative would have to allow for that.
"""

from collections.abc import Sequence

from adgen.ops.elementwise import Elementwise
from adgen.ops.host import PYTHON
from adgen.ops.products import letters_of
from adgen.ops.reductions import Reduction
from adgen.ops.sizes import SIZE, size_value, slots
from adgen.simplify.staging import main_path
from adgen.tape import INT, Block, Builder, Dim, Node, Size, Value
from adgen.tape.flow import derivative_flow, inverted, reachable
from adgen.tape.rewriter import Rewriter, inline
from adgen.tape.types import hint_of, members


def _is_part(dim: Dim, whole: Dim) -> bool:
    return members(dim) < members(whole)


def _parts(values: Sequence[Value], whole: Dim) -> list[Dim]:
    return [dim for value in values for dim in value.shape if _is_part(dim, whole)]


def _goes_by_rows(node: Node, whole: Dim) -> bool:
    """Whether repeating the operands' single rows would only repeat the result's."""
    before, after = _parts(node.inputs, whole), _parts(node.outputs, whole)
    if not before and not after:
        return True
    if isinstance(node.op, Elementwise):
        pairs = (pair for value in node.inputs for pair in zip(value.shape[::-1], node.output.shape[::-1]))
        return all(members(got) <= members(whole) for dim, got in pairs if _is_part(dim, whole))
    if node.op is SIZE:
        return not node.inputs[0].node or not _is_part(node.inputs[0].shape[node.attrs["axis"]], whole)
    if node.op.name == "einsum":
        left, right, _ = letters_of(node)
        axes = zip(left + right, node.inputs[0].shape + node.inputs[1].shape)
        return not any(letter in left and letter in right for letter, dim in axes if _is_part(dim, whole))
    return before == after and (isinstance(node.op, Reduction) or node.op.name in ("getitem", "transpose"))


def _can_align(core: Block, whole: Dim) -> bool:
    inner = [block for node in core.walk() for block in node.blocks]
    edges = [*core.results, *(value for block in inner for value in (*block.params, *block.results))]
    later_axes = [dim for param in core.params for dim in param.shape[1:]]
    items = [dim for param in core.params if param.type.item for dim in param.type.item.shape]
    return (
        all(hint_of(dim) == hint_of(whole) for dim in members(whole) if hint_of(dim) is not None)
        and not _parts(edges, whole)
        and not any(members(dim) <= members(whole) for dim in (*later_axes, *items))
        and all(_goes_by_rows(node, whole) for node in core.walk())
    )


def _aligned(prepare: Block, core: Block, whole: Size) -> tuple[Block, Block]:
    arrays = [param for param in core.params if param.rank and members(param.shape[0]) <= members(whole)]
    # len(y) still means the length that y came with.
    counts = [node for node in core.walk() if node.op is SIZE and node.inputs[0] in arrays and not node.attrs["axis"]]
    counts = [node for node in counts if node.inputs[0].shape[0] != whole]

    class Rest(Rewriter):
        def node(self, node: Node) -> None:
            if node not in counts:
                super().node(node)

    with Builder() as builder:
        rest, length = Rest(), builder.fresh_size(whole.hint)
        for param in core.params:
            if param in arrays:
                rest.bind([param], [builder.param(param.type.with_shape((length, *param.shape[1:])))])
            else:
                rest.as_params([param])
        rest.bind([node.output for node in counts], [builder.param(INT) for _ in counts])
        builder.block.results = rest.block(core)
    with Builder() as first:
        results = dict(zip(core.params[1:], inline(prepare, Rewriter().copy_params(prepare))))
        lengths = [size_value(results[node.inputs[0]].shape[0]) for node in counts]
        source = f"_same_length({', '.join(slots(0, len(arrays)))})"
        outputs = PYTHON.all(*(results[param] for param in arrays), source=source, results=len(arrays))
        for param, output in zip(arrays, outputs):
            results[param] = output.suggest(results[param].name).descend(results[param])
        first.block.results = [*results.values(), *lengths]
    return first.block, builder.block


def _meetings(core: Block) -> list[Size]:
    """The sizes in which the lengths of data meet on every call, the widest first."""
    varied = reachable(inverted(derivative_flow(core)), core.results[1:])
    dims = (dim for node in main_path(core, varied) for value in node.outputs for dim in value.shape)
    lengths = {param.shape[0] for param in core.params if param.rank}
    given = {part for dim in lengths for part in members(dim)}
    found = [dim for dim in dict.fromkeys(dims) if isinstance(dim, Size) and len(members(dim)) > 1]
    found = [dim for dim in found if members(dim) <= given and any(_is_part(one, dim) for one in lengths)]
    return sorted(found, key=lambda dim: -len(members(dim)))


def align_rows(prepare: Block, core: Block) -> tuple[Block, Block]:
    """`prepare` and `core` are what `staging.split` gives."""
    whole = next((dim for dim in _meetings(core) if _can_align(core, dim)), None)
    return _aligned(prepare, core, whole) if whole else (prepare, core)
