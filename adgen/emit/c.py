"""The body of a C kernel, from a block of the tape."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from adgen.emit.fusion import Fusion
from adgen.emit.ownership import with_copies
from adgen.ops.kernel import C_TYPES, CArray, CList, Kernel, product, row_major, scalar
from adgen.ops.shaping import COPY
from adgen.tape import Block, Node, Type, Value
from adgen.tape.control import BOUNDS, IF, LOOP, PROBE, carried

# An output of up to this many entries is written straight into the frame that the caller reads.
_IN_FRAME = 4096
_FIELDS = {"float": "number", "int": "integer", "bool": "integer"}


@dataclass
class Compiled:
    """`inputs` and `outputs` describe each value for the caller: see templates/kernels.py."""

    name: str
    lines: list[str]
    inputs: list[tuple]
    outputs: list[tuple]
    words: int
    buffers: int
    lists: int
    special: dict[str, int]
    functions: list[dict]


def _fixed(type: Type) -> list[str] | None:
    return [str(dim) for dim in type.shape] if type.count is not None else None


class Writer(Kernel):
    def __init__(self, block: Block) -> None:
        super().__init__()
        owned = with_copies(block, fresh_results=False)
        self.top, self.linear, self.fused = owned.block, owned.linear, Fusion(owned).fused
        self.homes: dict[Value, Value] = {}
        self._find_homes(self.top)
        self.resizable: set[str] = set()  # the pointers of variables whose sizes change

    def home(self, value: Value) -> Value:
        """The value whose storage this one has taken over."""
        return self.homes.get(value, value)

    def _find_homes(self, block: Block) -> None:
        for node in block.nodes:
            for place, position in node.op.overwrites(node).items():
                self.homes[node.outputs[place]] = self.home(node.inputs[position])
            if node.op is LOOP:
                for start, param, _, output in carried(node):
                    if param in self.linear and not param.type.is_scalar and param.shape == start.shape:
                        self.homes[param] = self.home(start)
                    self.homes[output] = self.home(param)
            for inner in node.blocks:
                self._find_homes(inner)
            if node.op is IF:
                for output, a, b in zip(node.outputs, *(inner.results for inner in node.blocks)):
                    if output in self.linear and not output.type.is_scalar and self.home(a) is self.home(b):
                        self.homes[output] = self.home(a)

    def nodes(self, block: Block) -> None:
        for node in block.nodes:
            {IF: self._branch, LOOP: self._loop, PROBE: self._probe}.get(node.op, self._step)(node)

    def _step(self, node: Node) -> None:
        if node.op is COPY and node.attrs:
            self.values[node.output] = self.values[node.inputs[0]]  # a list copies what it is given
            return
        results = node.op.c(node, self)
        for output, result in zip(node.outputs, results if isinstance(results, list) else [results], strict=True):
            if isinstance(result, CArray) and result.formula and output not in self.fused:
                result = self.copy(result, output.name) if output.rank else self._number(result.at(), output)
            self.values[output] = result

    def _number(self, text: str, value: Value) -> CArray:
        return scalar(value.kind, text if text.isdigit() else self.variable(value.kind, text, value.name))

    def _declare(self, value: Value, dims: Sequence[str] | None) -> CArray | CList:
        """Storage that is assigned more than once. Without `dims`, its sizes are variables too."""
        if value.kind == "list":
            return self.new_list()
        if not value.rank:
            return scalar(value.kind, self.variable(value.kind, "0", value.name))
        if dims is not None:
            return self.allocate(value.kind, dims, value.name)
        dims = [str(dim) if isinstance(dim, int) else self.variable("int", "0", "n") for dim in value.shape]
        pointer = self.name(value.name)
        self.line(f"{C_TYPES[value.kind]} *{pointer} = NULL;")
        self.resizable.add(pointer)
        return CArray(value.kind, dims, None, pointer, row_major(dims), self.new_buffer())

    def _assign(self, targets: Sequence[Value], sources: Sequence[Value], may_overlap: bool) -> None:
        """All at once. If they `may_overlap`, a source may lie in the storage of any target."""
        moves = []
        storages = [self.values[target] for target in targets]
        pointers = {storage.name if isinstance(storage, CList) else storage.pointer for storage in storages} - {""}
        for storage, value in zip(storages, sources):
            source = self[value] if value.kind != "list" else self.values[value]
            if source is storage or (isinstance(source, CList) and source == storage):
                continue
            if may_overlap and isinstance(source, CList):
                if source.name in pointers:
                    source, original = self.new_list(), source
                    self.require(f"list_copy(&{source.name}, &{original.name})")
            elif may_overlap and isinstance(source, CArray) and not value.rank:
                source = source if value.is_literal else scalar(value.kind, self.variable(value.kind, source.at()))
            elif may_overlap and isinstance(source, CArray):
                dims = [dim if dim.isdigit() else self.variable("int", dim, "n") for dim in source.dims]
                is_shared = not source.buffer and not source.pointer.isidentifier() or source.pointer in pointers
                is_own = source.is_contiguous and not is_shared
                source = CArray(
                    source.kind, dims, None, (source if is_own else self.copy(source)).pointer, row_major(dims)
                )
            moves.append((storage, source))
        for storage, source in moves:
            self._store(storage, source)

    def _store(self, storage: CArray | CList, source: CArray | CList) -> None:
        if isinstance(storage, CList) or isinstance(source, CList):
            self.require(f"list_copy(&{storage.name}, &{source.name})")  # type: ignore[union-attr]
            return
        for have, want in zip(storage.dims, source.dims):
            if storage.pointer in self.resizable and not have.isdigit() and have != want:
                self.line(f"{have} = {want};")
            else:
                self.same_size(have, want)
        if storage.pointer in self.resizable:
            assert storage.buffer
            self.reserve(storage.pointer, storage.buffer, storage.dims)
        self.fill(storage, source.at)

    def _branch(self, node: Node) -> None:
        own = [output for output in node.outputs if self.home(output) is output]
        for output in own:
            self.values[output] = self._declare(output, _fixed(output.type))
        for header, block in zip((f"if ({self.number(node.inputs[0])})", "else"), node.blocks):
            if block.nodes or own or header != "else":
                with self.block(header):
                    self.nodes(block)
                    self._assign(own, [block.results[node.outputs.index(output)] for output in own], False)
        for output in node.outputs:
            self.values[output] = self.values[self.home(output)]

    def _loop(self, node: Node) -> None:
        block, chains = node.blocks[0], carried(node)
        for initial, param, _, output in chains:
            if self.home(param) is param:
                self.values[param] = self._declare(
                    param, self[initial].dims if param.rank and param.shape == initial.shape else None
                )
                self._assign([param], [initial], False)
            self.values[param] = self.values[output] = self.values[self.home(param)]
        start, stop, step = map(self.number, node.inputs[:BOUNDS])
        index, trip = self.name(block.params[0].name or "i"), self.name("trip")
        going = f" && {self.number(block.params[1])}" if node.attrs["guarded"] else ""
        if node.attrs["endless"]:
            header, position = f"for (i64 {trip} = 0; 1{going}; {trip}++)", trip
        else:
            if not step.isdigit() or step == "0":
                self.require(f"{step} != 0")
            count = self.integer(f"range_length({start}, {stop}, {step})", "trips")
            header = f"for (i64 {trip} = 0; {trip} < {count}{going}; {trip}++)"
            position = f"{start} + {product([step, f'{count} - 1 - {trip}' if node.attrs['reverse'] else trip])}"
        with self.block(header):
            self.line(f"const i64 {index} = {position.removeprefix('0 + ')};")
            self.values[block.params[0]] = scalar("int", index)
            self.nodes(block)
            self._assign(block.params[1:], block.results, True)

    def _probe(self, node: Node) -> None:
        verdict, label, outer = self.variable("bool", "0", "succeeded"), self.name("failed"), self.on_linalg_error
        self.on_linalg_error = label if issubclass(np.linalg.LinAlgError, node.attrs["errors"]) else "give_up"
        with self.block():
            self.nodes(node.blocks[0])
            self.line(f"{verdict} = 1;")
        self.line(f"{label}:;")
        self.on_linalg_error, self.values[node.output] = outer, scalar("bool", verdict)

    def receive(self) -> list[tuple]:
        words, described = 0, []

        def word(field: str) -> str:
            nonlocal words
            words += 1
            return f"in[{words - 1}].{field}"

        for value in self.top.params:
            if item := value.type.item:
                items = self.values[value] = self.new_list()
                self.require(f"list_receive(&{items.name}, in + {words})")
                words += 5
                described.append(("list", item.kind, item.rank))
                continue
            described.append(("array" if value.rank else "number", value.kind, value.rank))
            if not value.rank:
                self.values[value] = self._number(word(_FIELDS[value.kind]), value)
                continue
            pointer = self.name(value.name)
            self.line(f"const {C_TYPES[value.kind]} *{pointer} = {word('pointer')};")
            sizes = [self.variable("int", word("integer"), "n") for _ in value.shape]
            dims = [
                self.same_size(size, str(dim)) if isinstance(dim, int) else size
                for size, dim in zip(sizes, value.shape)
            ]
            self.values[value] = CArray(value.kind, dims, None, pointer, row_major(dims))
        return described

    def deliver(self) -> tuple[list[tuple], int]:
        described: list[tuple] = []
        words = 1  # the first word tells how much memory the workspace holds
        for value in self.top.results:
            if item := value.type.item:
                self.line(f"list_deliver(out + {words}, &{self.list_name(value)});")
                described.append(("list", item.kind, item.rank, words))
                words += 5
            elif not value.rank:
                self.line(f"out[{words}].{_FIELDS[value.kind]} = {self[value].at()};")
                described.append(("number", value.kind, 0, words))
                words += 1
            elif value.kind == "float" and value.type.count is not None and value.type.count <= _IN_FRAME:
                dims = [self.same_size(have, str(want)) for have, want in zip(self[value].dims, value.shape)]
                self.fill(CArray("float", dims, None, f"(&out[{words}].number)", row_major(dims)), self[value].at)
                described.append(("fixed", value.kind, value.shape, words))
                words += max(value.type.count, 1)
            else:
                array = self[value]
                if not (array.buffer and array.is_contiguous):
                    array = self.fill(self.allocate(array.kind, array.dims, value.name, on_heap=True), array.at)
                self.line(f"out[{words}].pointer = {array.pointer};")
                for axis, dim in enumerate(array.dims, words + 1):
                    self.line(f"out[{axis}].integer = {dim};")
                described.append(("array", value.kind, value.rank, words))
                words += 1 + value.rank
        return described, words


def compile_kernel(name: str, block: Block) -> Compiled:
    writer = Writer(block)
    writer.title = name
    inputs = writer.receive()
    writer.nodes(writer.top)
    outputs, words = writer.deliver()
    return Compiled(
        name, writer.lines, inputs, outputs, words, writer.buffers, writer.lists, writer.special, writer.functions
    )
