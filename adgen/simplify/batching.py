"""A long loop whose trips do not depend on one another becomes array steps, which kernels run in lanes and threads.

Such a loop only adds to totals, and fills the row of an array that its index names.
"""

from collections.abc import Callable, Sequence

from adgen.ops.elementwise import Elementwise
from adgen.ops.host import ASSUME
from adgen.ops.indexing import GETITEM, SETITEM, getitem, offset_from, setitem, subscripts_of
from adgen.ops.joining import STACK, UNPACK
from adgen.ops.logic import WHERE
from adgen.ops.products import EINSUM, contract, letters_of
from adgen.ops.recurrences import PROD
from adgen.ops.reductions import SUM, Reduction
from adgen.ops.shaping import BROADCAST, RESHAPE, insert_axes, move_axis, transpose
from adgen.ops.sizes import ARANGE, arange, shape_of, size_value, zeros
from adgen.ops.subscripts import ALL, is_basic
from adgen.simplify.passes import rebuilt, simplify
from adgen.tape import Block, Node, Value, current, literal
from adgen.tape.control import BOUNDS, IF, LOOP, as_kind, carried
from adgen.tape.flow import dependencies, reachable
from adgen.tape.rewriter import Rewriter

_WIDEST = 128  # entries of a value in a trip; larger ones fill the lanes by themselves


class Sequential(Exception):
    """The loop stays as it is."""


def _sums(value: Value, total: Value, needs: Callable[[Value], bool]) -> bool:
    """Whether the value is the total plus terms that do not depend on it."""
    node = value.node
    if value is total or not node:
        return value is total
    if node.op is IF:
        sides = (side.results[node.outputs.index(value)] for side in node.blocks)
        return not needs(node.inputs[0]) and all(_sums(side, total, needs) for side in sides)
    if node.op.name not in ("add", "subtract") or value.type != total.type:
        return False
    orders = (node.inputs, node.inputs[::-1]) if node.op.name == "add" else (node.inputs,)
    return any(not needs(term) and _sums(rest, total, needs) for rest, term in orders)


class Batch(Rewriter):
    """Values in `batched` get a first axis for the trips. Of an array in `filled`, that has the trip's own row."""

    def __init__(self, outer: Rewriter, loop: Node, checks: bool) -> None:
        super().__init__(dict(outer.copies))
        self.index = loop.blocks[0].params[0]
        self.start, self.stop, _ = self.new(loop.inputs[:BOUNDS])
        self.numbers = self.copies[self.index] = ARANGE(self.start, self.stop, 1)
        self.count = size_value(self.numbers.shape[0])
        self.batched = {self.index}
        self.filled: dict[Value, Value] = {}  # each with the carried array of which it is a version
        self.checks = checks
        self.depth = 0  # in branches, of which both sides run

    def rows(self, array: Value, offset: int = 0) -> Value:
        if self.start.literal + offset < 0:
            raise Sequential
        cut = getitem(array, [slice(self.start + offset, self.stop + offset)])
        if self.checks:  # a slice would hide an index out of range by being short
            ASSUME.all(shape_of(cut)[0], self.count)
        return RESHAPE(cut, self.count, *shape_of(cut)[1:])

    def spread(self, value: Value) -> Value:
        (copy,) = self.new([value])
        return copy if value in self.batched else BROADCAST(copy, self.count, *shape_of(copy))

    def node(self, node: Node) -> None:
        if node.op is IF:
            return self._both_sides(node)
        if node.blocks or not node.outputs or (self.depth and not _is_harmless(node, self.index)):
            raise Sequential
        if self.filled.keys() & node.inputs:
            outputs: Sequence[Value] = [self._own_row(node)]
        elif self.batched.isdisjoint(node.inputs):
            return super().node(node)
        elif all(value.type.count is not None and value.type.count <= _WIDEST for value in node.outputs):
            outputs = self._for_all_trips(node)
        else:
            raise Sequential
        self.bind(node.outputs, outputs)
        self.batched.update(node.outputs)
        return None

    def _lined_up(self, values: Sequence[Value], rank: int) -> list[Value]:
        """Ready to be broadcast to this rank behind the trips."""
        return [
            insert_axes(copy, range(1, 2 + rank - copy.rank)) if value in self.batched else copy
            for value, copy in zip(values, self.new(values))
        ]

    def _both_sides(self, node: Node) -> None:
        self.depth += 1
        for side in node.blocks:
            self.nodes(side.nodes)
        self.depth -= 1
        for output, a, b in zip(node.outputs, *(side.results for side in node.blocks)):
            is_filled = a in self.filled
            if self.filled.get(a) is not self.filled.get(b) or not (is_filled or output.type.count is not None):
                raise Sequential
            (test,) = self._lined_up(node.inputs, output.rank - is_filled)
            self.bind([output], [WHERE(test, self.spread(a), self.spread(b))])
            self.batched.add(output)
            self.filled |= {output: self.filled[a]} if is_filled else {}

    def _own_row(self, node: Node) -> Value:
        array, *others = node.inputs
        if node.op not in (GETITEM, SETITEM) or subscripts_of(node) != [self.index] or self.filled.keys() & others:
            raise Sequential
        if node.op is GETITEM:
            return self.copies[array]
        self.filled[node.output] = self.filled[array]
        row = as_kind(self._lined_up(others[:1], array.rank - 1)[0], node.output.kind)
        return BROADCAST(row, *shape_of(self.copies[array]))

    def _for_all_trips(self, node: Node) -> Sequence[Value]:
        first = self.new(node.inputs[:1])[0]
        if isinstance(node.op, Elementwise) and (node.output.kind != "int" or _is_alike_for_arrays(node)):
            return node.op.all(*self._lined_up(node.inputs, node.output.rank), **node.attrs)
        if node.op is PROD:  # which is always over the first axis
            return [PROD(move_axis(first, 1, 0), **node.attrs)]
        if isinstance(node.op, Reduction):
            return [node.op(first, axes=tuple(axis + 1 for axis in node.attrs["axes"]))]
        if node.op is EINSUM:
            *operands, result = letters_of(node)
            left, right = ("T" * (value in self.batched) + letters for value, letters in zip(node.inputs, operands))
            return [contract(f"{left},{right}->T{result}", *self.new(node.inputs))]
        if node.op is GETITEM:
            return [self._selected(node)]
        if node.op is STACK:
            return [move_axis(STACK(*map(self.spread, node.inputs)), 1, 0)]
        if node.op is UNPACK:
            return UNPACK.all(move_axis(first, 1, 0), **node.attrs)
        if node.op.name == "transpose":
            return [transpose(first, [0, *(axis + 1 for axis in node.attrs["axes"])])]
        raise Sequential

    def _selected(self, node: Node) -> Value:
        source, (leading, *rest) = node.inputs[0], subscripts_of(node)
        varying = [value for value in node.inputs[1:] if value in self.batched]
        copied = subscripts_of(Node(GETITEM, self.new(node.inputs), node.attrs))
        if not is_basic([leading, *rest]) or varying not in ([], [leading]):
            raise Sequential
        (array,) = self.new([source])
        if not varying:
            return getitem(array, [ALL, *copied])
        if source in self.batched:
            chosen = getitem(array, [arange(self.count), copied[0]])
        elif (offset := offset_from(varying[0], self.index)) is not None:
            chosen = self.rows(array, offset)
        else:
            chosen = getitem(array, copied[:1])
        return getitem(chosen, [ALL, *copied[1:]])


def _is_alike_for_arrays(node: Node) -> bool:
    """Python's integers grow, or raise, where NumPy's wrap around or give 0."""
    if node.op.name in ("floor_divide", "remainder"):
        return bool(node.inputs[1].literal)
    return node.op.name in ("add", "subtract", "where") or all(value.kind == "bool" for value in node.inputs)


def _is_harmless(node: Node, index: Value) -> bool:
    """Whether it cannot fail on the side of a branch that guards against just that."""
    if node.op in (GETITEM, SETITEM):
        return all(value is index or value.is_literal for value in node.inputs[1 if node.op is GETITEM else 2 :])
    if isinstance(node.op, Elementwise):
        return not node.op.raises(node) and (node.output.kind != "int" or node.op.never_raises(node))
    return node.op in (EINSUM, SUM, STACK, UNPACK)


def counts_up(loop: Node) -> bool:
    """Whether the loop that is about to be recorded is an outermost one, that makes all trips of a plain range."""
    start, _, step = loop.inputs[:BOUNDS]
    return not current().in_loop and start.is_literal and step.literal == 1 and not any(loop.attrs.values())


class _Batcher(Rewriter):
    def __init__(self, is_long: Callable[[Node], bool]) -> None:
        super().__init__()
        self.is_long, self.has_batched = is_long, False

    def loop(self, node: Node) -> Sequence[Value]:
        if counts_up(node):
            try:
                if self.is_long(node):
                    self._batch(node, checks=False)  # a trial, whose steps are dead code
                    self.has_batched = True
                    return self._batch(node, checks=True)
            except Sequential:
                pass
        return super().loop(node)

    def _batch(self, node: Node, checks: bool) -> list[Value]:
        body, batch, chains = node.blocks[0], Batch(self, node, checks), carried(node)
        graph = dependencies(body)
        for initial, param, result, _ in chains:

            def needs(value: Value, param: Value = param) -> bool:
                return param in reachable(graph, [value])

            if param.type.count is not None and _sums(result, param, needs):
                if any(needs(other) for other in body.results if other is not result):
                    raise Sequential
                batch.copies[param] = as_kind(zeros(param.shape) if param.rank else literal(0), param.kind)
            elif param.rank and param.type == initial.type:
                batch.copies[param] = batch.rows(self.copies[initial])
                batch.batched.add(param)
                batch.filled[param] = param
            else:
                raise Sequential
        batch.nodes(body.nodes)
        if any(batch.filled.get(param) is not batch.filled.get(result) for _, param, result, _ in chains):
            raise Sequential
        return [
            setitem(self.copies[initial], [slice(batch.start, batch.stop)], batch.spread(result))
            if param in batch.filled
            else self.new([initial])[0] + SUM(batch.spread(result), axes=(0,))
            for initial, param, result, _ in chains
        ]


def batch_loops(block: Block, is_long: Callable[[Node], bool]) -> Block:
    """For a trusted tape."""
    if not any(node.op is LOOP for node in block.walk()):
        return block
    batcher = _Batcher(is_long)
    batched = rebuilt(block, batcher, trusted=True)
    return simplify(batched, trusted=True) if batcher.has_batched else block
