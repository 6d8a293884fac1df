"""A pass over the data in C: a block of rows at a time, with no temporary of the data's size, on several threads.

Where rows are thin, a block's arrays lie with the rows innermost, so that every loop runs in vector lanes along them.
Where rows are long themselves, a block is one row.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from math import prod

from adgen.emit.c import Writer
from adgen.emit.rowwise import Axis, is_long, length_of
from adgen.ops.elementwise import Elementwise
from adgen.ops.kernel import C_TYPES, CArray, Index, Kernel, interleaved, product, row_major, scalar
from adgen.ops.products import EINSUM, letters_of, sizes_by_letter
from adgen.tape import Block, Node, Op, Value

ROWS = "ROWS"
_BLOCK_ENTRIES = 3000  # of a block's widest array, which should stay in the first cache
_STACK_ENTRIES = 16_000
_FEWEST_COLUMNS = 8
_SUM_LANES = 8  # SUM_LANES of the C runtime
_FIELDS = {"float": "number", "int": "integer", "bool": "integer"}


@dataclass
class Pass:
    """The body's parameters are the rows in a block, their numbers, and then the inputs, with these row axes."""

    body: Block
    inputs: list[Axis]
    outputs: list[Axis]
    length: int  # in the example


class PassOp(Op):
    """The inputs past the body's are sizes that must equal the number of rows."""

    def c(self, node: Node, kernel: Kernel) -> list[CArray]:
        plan: Pass = node.attrs["plan"]
        sources = [_with_fixed_sizes(kernel, value) for value in node.inputs[: len(plan.inputs)]]
        lengths = [source.dims[axis] for source, axis in zip(sources, plan.inputs) if axis is not None]
        count, *others = [*lengths, *kernel.sizes(node.inputs[len(plan.inputs) :])]
        for other in dict.fromkeys(others):
            kernel.same_size(count, other)
        worker = _Worker(plan, kernel, sources)
        results = [
            kernel.allocate(value.kind, [count if place == axis else dim for place, dim in enumerate(dims)], value.name)
            for value, axis, dims in zip(node.outputs, plan.outputs, worker.shapes())
        ]
        name = worker.define(results)
        sums = [result for result, axis in zip(results, plan.outputs) if axis is None]
        width = kernel.integer(" + ".join(product(total.dims) for total in sums) or "0")
        words = ", ".join(f"{{.{field} = {text}}}" for field, text in worker.words)
        kernel.line(f"const Word {name}_in[] = {{{words}}};")
        job, buffer = f"{name}_job", kernel.new_buffer()
        kernel.line(
            f"Job {job} = {{{name}, {name}_in, special, {count}, {worker.block_rows}, {worker.cost}, {width}}};"
        )
        kernel.require(f"run_pass(&{job}, &{buffer})")
        offset = "0"
        for total in sums:
            kernel.line(f"memcpy({total.pointer}, {job}.sums + {offset}, {product(total.dims)} * sizeof(double));")
            offset = f"{offset} + {product(total.dims)}"
        return [result if result.dims else scalar(result.kind, f"{result.pointer}[0]") for result in results]


PASS = PassOp("pass")


def _with_fixed_sizes(kernel: Kernel, value: Value) -> CArray:
    array = kernel.in_memory(value)
    dims = [
        kernel.same_size(text, str(dim)) if isinstance(dim, int) else text for text, dim in zip(array.dims, value.shape)
    ]
    return array.view(dims, array.strides) if dims else array


def _weight(node: Node) -> int:
    """The time for one entry, in multiplications."""
    is_call = isinstance(node.op, Elementwise) and node.op.kind == "float" and node.op.name != "times"
    return 0 if node.op.is_view else 12 if is_call or node.op.name == "logsumexp" else 1


class _Worker(Writer):
    """The function that threads run. It reads what it needs of the calling kernel's variables from `words`."""

    def __init__(self, plan: Pass, outer: Kernel, sources: list[CArray]) -> None:
        super().__init__(plan.body)
        self.plan, self.outer, self.special, self.stack_left = plan, outer, outer.special, _STACK_ENTRIES
        self.words: list[tuple[str, str]] = []
        self.known: dict[str, str] = {}
        self.preamble: list[str] = []
        shapes = [value.shape for node in plan.body.nodes for value in (*node.inputs, *node.outputs)]
        self.is_thin = all(sum(map(is_long, shape)) <= 1 for shape in shapes)
        widest = max(self._entries(shape) for shape in shapes if any(map(is_long, shape)))
        # Each block adds to all the sums, which takes many rows to repay.
        sums = sum(
            prod(map(length_of, value.shape)) for value, axis in zip(plan.body.results, plan.outputs) if axis is None
        )
        fewest = 256 if sums > _BLOCK_ENTRIES // 2 else 32
        self.block_rows = max(fewest, min(256, _BLOCK_ENTRIES // max(widest, 1) // 32 * 32)) if self.is_thin else 1
        self.cost = max(1, sum(_weight(node) * self._entries(_loop_shape(node)) for node in plan.body.nodes))
        self.rows, self.lanes = (ROWS, _SUM_LANES) if self.is_thin else ("1", 1)
        self.long = {ROWS}
        self.depth = 3
        self.sums: dict[Value, CArray] = {}
        self.in_place: set[Value] = set()  # matrices that are read where they lie
        self.wholes: dict[Value, CArray] = {}  # the inputs that are read by rows
        rows, numbers, *params = self.top.params
        self.values[rows], self.values[numbers] = scalar("int", self.rows), CArray("int", [self.rows], lambda at: at[0])
        for param, source, axis in zip(params, sources, plan.inputs):
            self.values[param] = self._received(param, source, axis)
        self.nodes(self.top)

    def _entries(self, shape: Sequence) -> int:
        """In one row."""
        return max(1, prod(map(length_of, shape)) // max(self.plan.length, 1))

    def _word(self, field: str, text: str, c_type: str, hint: str | None) -> str:
        if text.isdigit():
            return text
        if text not in self.known:
            self.known[text] = self.name(hint)
            self.preamble.append(f"  {c_type} {self.known[text]} = job->in[{len(self.words)}].{field};")
            self.words.append((field, f"(void *){text}" if field == "pointer" else text))
        return self.known[text]

    def _imported(self, array: CArray, hint: str | None) -> CArray:
        dims, strides = (
            [self._word("integer", text, "i64", "n") for text in texts] for texts in (array.dims, array.strides)
        )
        return CArray(
            array.kind, dims, None, self._word("pointer", array.pointer, f"{C_TYPES[array.kind]} *", hint), strides
        )

    def _in_block(self, whole: CArray, axis: int) -> CArray:
        dims = [self.rows if place == axis else dim for place, dim in enumerate(whole.dims)]
        return whole.view(dims, whole.strides, f"({whole.pointer} + {product(['start', whole.strides[axis]])})")

    def _received(self, param: Value, source: CArray, axis: Axis) -> CArray:
        if not source.dims:
            return scalar(source.kind, self._word(_FIELDS[source.kind], source.at(), C_TYPES[source.kind], param.name))
        whole = self._imported(source, param.name)
        if not self.is_thin:
            self.long |= {text for text, dim in zip(whole.dims, param.shape) if is_long(dim)}
        if axis is None:
            return whole
        self.wholes[param] = whole
        if self.is_thin and axis == 0 and whole.strides[1:] == ["1"] and self._only_meets_vectors(param):
            self.in_place.add(param)
        if not self.is_thin or param in self.in_place:
            return self._in_block(whole, axis)
        copy = self.allocate(source.kind, self._in_block(whole, axis).dims, param.name)
        self._move("load", copy, self._in_block(whole, axis), axis)
        return copy

    def _only_meets_vectors(self, matrix: Value) -> bool:
        """X @ b and r @ X read whole rows, which is quicker than to turn the block first."""
        readers = [node for node in self.top.nodes if matrix in node.inputs]
        return length_of(matrix.shape[1]) >= _FEWEST_COLUMNS and all(
            node.op is EINSUM
            and sorted(value.rank for value in (*node.inputs, node.output)) == [1, 1, 2]
            and all(value.kind == "float" for value in node.inputs)
            for node in readers
        )

    def _times_vector(self, node: Node) -> None:
        matrix, vector = sorted(node.inputs, key=lambda value: -value.rank)
        X, v = self[matrix], self.contiguous(vector)
        rows = f"(Rows){{{X.pointer}, count, {X.dims[1]}, {X.strides[0]}}}"
        if self._is_sum(node):
            self.line(f"add_rows({self._sums_for(node, [X.dims[1]]).pointer}, {rows}, {v.pointer});")
        else:
            self.same_size(X.dims[1], v.dims[0])
            result = self.values[node.output] = self.allocate("float", [ROWS], node.output.name)
            self.line(f"multiply_rows({result.pointer}, {rows}, {v.pointer}, {ROWS});")

    def _move(self, way: str, own: CArray, outside: CArray, axis: int) -> None:
        if way == "load" and own.kind == "float" and axis == 0 and outside.strides[1:] == ["1"] and own.dims[1] != "1":
            sizes = f"{outside.strides[0]}, count, {ROWS}, {own.dims[1]}, {own.strides[1]}"
            self.line(f"load_matrix({own.pointer}, {outside.pointer}, {sizes});")
            return
        with self.each(["1" if place == axis else dim for place, dim in enumerate(own.dims)]) as index:
            last = f"count, {ROWS}" if way == "load" else "count"
            self.line(f"{way}_{own.kind}s(&{own.at(index)}, &{outside.at(index)}, {outside.strides[axis]}, {last});")

    def allocate(self, kind: str, dims: Sequence[str], hint: str | None = None, on_heap: bool = False) -> CArray:
        if (inner := self.vector_axis(dims)) is None:
            return super().allocate(kind, dims, hint, on_heap)
        # Padding keeps the columns of a block out of one another's places in the cache.
        length = str(self.block_rows + 8) if dims[inner] == ROWS else dims[inner]
        layout, name = [*dims[:inner], *dims[inner + 1 :], length], self.name(hint)
        c_type, count = "double" if kind == "float" else "i64", product(layout)  # masks are as wide as what they select
        if count.isdigit() and int(count) <= self.stack_left:
            self.stack_left -= int(count)
            self.line(f"_Alignas(64) {c_type} {name}[{max(int(count), 1)}];")
        else:
            self.line(f"{c_type} *{name};")
            self.require(f"({name} = reserve_aligned(&{self.new_buffer()}, {' * '.join(['8.0', *layout])}))")
        strides = row_major(layout)
        return CArray(kind, list(dims), None, name, [*strides[:inner], "1", *strides[inner:-1]])

    def _is_sum(self, node: Node) -> bool:
        return node.output in self.top.results and self.plan.outputs[self.top.results.index(node.output)] is None

    def _step(self, node: Node) -> None:
        if not self.in_place.isdisjoint(node.inputs):
            self._times_vector(node)
        elif self._is_sum(node):
            self._add_up(node)
        else:
            super()._step(node)

    def _add_up(self, node: Node) -> None:
        """Add the block's part to the chunk's sums, which lie end to end."""
        if node.op is EINSUM and self.is_thin and self._add_products(node):
            return
        dims, term, kept = node.op.terms_in_c(node, self)  # type: ignore[attr-defined]
        total = self._sums_for(node, [dims[axis] for axis in kept])
        if not self.long.isdisjoint(total.dims):
            with self.each(dims, independent=self.vector_axis(dims) in kept) as index:
                self.line(f"{total.at([index[axis] for axis in kept])} += {term(index)};")
            return
        summed = [axis for axis in range(len(dims)) if axis not in kept]

        def term_at(outer: Index, inner: Index) -> str:
            return term(interleaved(kept, outer, inner))

        with self.each(total.dims) as outer:
            if self.is_thin:
                self._add_in_lanes(total.at(outer), [dims[axis] for axis in summed], partial(term_at, outer))
            else:
                part = self.variable("float", "0", "sum")
                with self.each([dims[axis] for axis in summed], independent=True, total=part) as inner:
                    self.line(f"{part} += {term_at(outer, inner)};")
                self.line(f"{total.at(outer)} += {part};")

    def _add_in_lanes(self, total: str, dims: list[str], term: Callable[[Index], str]) -> None:
        """Adding a vector's lanes together is slow, so that waits for the end of the chunk."""
        part, row = self.zeros([str(_SUM_LANES)], "sum"), self.name("row")
        with self.each(["1" if dim == ROWS else dim for dim in dims]) as index:
            with self.block(f"for (i64 {row} = 0; {row} < ROWS; {row} += {_SUM_LANES})"):
                with self.each(part.dims, independent=True) as (lane,):
                    index[dims.index(ROWS)] = f"({row} + {lane})"
                    entry = self.variable("float", term(index))
                    self.line(f"{part.at([lane])} += {row} + {lane} < count ? {entry} : 0;")
        self.fill(CArray("float", part.dims, None, f"(&{total})", ["1"]), part.at, "+=")

    def _sums_for(self, node: Node, dims: list[str]) -> CArray:
        lanes = str(self.lanes)
        offset = " + ".join(["sums", *(product([*total.dims, lanes]) for total in self.sums.values())])
        total = CArray("float", dims, None, f"({offset})", row_major([*dims, lanes])[:-1])
        self.sums[node.output] = self.values[node.output] = total
        return total

    def _add_products(self, node: Node) -> bool:
        """X' W X, for which a tile of sums stays in registers. Whether the product is of that kind."""
        (*operands, result), sizes = letters_of(node), sizes_by_letter(node)
        own = [[letter for letter in one if letter not in other] for one, other in (operands, operands[::-1])]
        if not all(own) or any(value.kind != "float" for value in node.inputs):
            return False
        tile = [max(letters, key=lambda letter: length_of(sizes[letter])) for letters in own]
        arrays = [self.in_memory(value) for value in node.inputs]
        dims: dict[str, str] = {}
        for letters, array in zip(operands, arrays):
            dims |= {letter: self.same_size(dims.get(letter, dim), dim) for letter, dim in zip(letters, array.dims)}
        total = self._sums_for(node, [dims[letter] for letter in result])
        places = {letters.index(letter) for letters, letter in zip(operands, tile)}
        are_alike = all(len(letters) == 2 for letters in operands) and len(places) == 1
        is_symmetric = self._are_one(*(self._scaled(value, min(places)) for value in node.inputs)) if are_alike else "0"
        with self.each(["1" if letter in tile or dim == ROWS else dim for letter, dim in dims.items()]) as index:
            at = dict(zip(dims, index))

            def first(array: CArray, letters: str) -> str:
                return f"&{array.at([at[letter] for letter in letters])}"

            sides = [
                f"(Columns){{{first(array, letters)}, {dims[letter]}, {array.strides[letters.index(letter)]}, "
                f"{total.strides[result.index(letter)]}}}"
                for array, letters, letter in zip(arrays, operands, tile)
            ]
            self.line(f"add_products({first(total, result)}, {', '.join(sides)}, count, {is_symmetric});")
        return True

    def _are_one(self, a: Value, b: Value) -> str:
        """A test in C, since two inputs may be one array under sizes that only run time shows to be equal."""
        if a is b or a not in self.wholes or b not in self.wholes:
            return str(int(a is b))
        sides = ([whole.pointer, *whole.dims, *whole.strides] for whole in (self.wholes[a], self.wholes[b]))
        return " && ".join(f"{one} == {other}" for one, other in zip(*sides) if one != other) or "1"

    def _scaled(self, value: Value, axis: int) -> Value:
        """The matrix of which this one is a multiple, by a factor that is the same all along the axis."""
        node = next((node for node in self.top.nodes if value in node.outputs), None)
        if not node or not isinstance(node.op, Elementwise):
            return value
        varying = [one for one in node.inputs if (own := axis - value.rank + one.rank) >= 0 and one.shape[own] != 1]
        is_linear = {
            "add": len(varying) == 2,
            "subtract": len(varying) == 2,
            "negative": True,
            "multiply": len(varying) == 1,
            "times": len(varying) == 1,
            "divide": varying == node.inputs[:1],
        }.get(node.op.name)
        if not is_linear or any(one.shape != value.shape for one in varying):
            return value
        bases = {self._scaled(one, axis) for one in varying}
        return bases.pop() if len(bases) == 1 else value

    def shapes(self) -> list[Index]:
        """Those of the results, in the calling kernel's terms."""
        outside = {name: text for text, name in self.known.items()} | {self.rows: self.rows}
        return [[dim if dim.isdigit() else outside[dim] for dim in self[value].dims] for value in self.top.results]

    def define(self, results: list[CArray]) -> str:
        """Store the rows of the results, and add the function to the calling kernel's."""
        for value, result, axis in zip(self.top.results, results, self.plan.outputs):
            if axis is not None:
                target = self._in_block(self._imported(result, value.name), axis)
                if self.is_thin:
                    self._move("store", self.in_memory(value), target, axis)
                else:
                    self.fill(target, self[value].at)
        name = self.outer.name(f"{self.outer.title}_pass")
        context = {"name": name, "rows": self.block_rows, "buffers": self.buffers, "special": self.special}
        context["is_thin"] = self.is_thin
        self.outer.functions.append({**context, "preamble": self.preamble, "lines": self.lines})
        return name


def _loop_shape(node: Node) -> Sequence:
    if node.op is EINSUM:
        return list(sizes_by_letter(node).values())
    return max((value.shape for value in (*node.inputs, *node.outputs)), key=lambda shape: prod(map(length_of, shape)))
