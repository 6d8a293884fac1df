"""The pen with which operations write their C: variables, loops, checks and arrays."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from adgen.tape import Value

C_TYPES = {"float": "double", "int": "i64", "bool": "flag"}
# Entries of one array on the stack, and of all: a thread may have no more than 512 kB.
STACK_ENTRIES, STACK_BUDGET = 1024, 40_000
LANES = 4  # doubles in the narrowest vector worth using

Index = Sequence[str]


@dataclass
class CArray:
    """A scalar or array in C: either in memory, or a formula for its entries that its reader evaluates."""

    kind: str
    dims: list[str]
    formula: Callable[[Index], str] | None = None
    pointer: str = ""
    strides: list[str] = field(default_factory=list)
    buffer: str | None = None  # the heap buffer that it owns

    def at(self, index: Index = ()) -> str:
        return self.formula(index) if self.formula else f"{self.pointer}[{self.offset(index)}]"

    def offset(self, index: Index) -> str:
        terms = [product([position, stride]) for position, stride in zip(index, self.strides, strict=True)]
        return " + ".join(term for term in terms if term != "0") or "0"

    def view(self, dims: Sequence[str], strides: Sequence[str], pointer: str | None = None) -> CArray:
        return CArray(self.kind, list(dims), None, pointer or self.pointer, list(strides))

    @property
    def is_contiguous(self) -> bool:
        return not self.formula and self.strides == row_major(self.dims)


@dataclass
class CList:
    """A List of runtime.h. It holds doubles, which are exact for any integer that can be a size or an index."""

    name: str


def is_atom(text: str) -> bool:
    return re.fullmatch(r"[\w.]+", text) is not None


def product(factors: Sequence[str]) -> str:
    fixed = math.prod(int(factor) for factor in factors if factor.isdigit())
    rest = [factor if is_atom(factor) else f"({factor})" for factor in factors if not factor.isdigit()]
    return str(fixed) if fixed == 0 or not rest else " * ".join(rest if fixed == 1 else [*rest, str(fixed)])


def interleaved(kept: Sequence[int], outer: Index, inner: Index) -> list[str]:
    """A whole position, from that on the axes which a reduction keeps and that on the others."""
    given, rest = dict(zip(kept, outer)), iter(inner)
    return [given[axis] if axis in given else next(rest) for axis in range(len(outer) + len(inner))]


def row_major(dims: Sequence[str]) -> list[str]:
    return [product(dims[axis + 1 :]) for axis in range(len(dims))]


def scalar(kind: str, text: str) -> CArray:
    return CArray(kind, [], lambda _: text)


def c_literal(number: float) -> str:
    if isinstance(number, float) and not math.isfinite(number):
        return "NAN" if math.isnan(number) else "INFINITY" if number > 0 else "(-INFINITY)"
    text = repr(int(number) if isinstance(number, bool) else number)
    return f"({text})" if text.startswith("-") else text


def _simd(trips: str, total: str | None) -> str | None:
    """A short loop that fills whole vectors is marked too: gcc would unroll it first, and search long for them."""
    if not trips.isdigit() or int(trips) >= 32:
        return "#pragma omp simd" + (f" reduction(+ : {total})" if total else "")
    if total or int(trips) % LANES or trips == "0":
        return None
    return "#pragma omp simd" + (f" simdlen({LANES})" if int(trips) % (2 * LANES) else "")


class Kernel:
    """One C function. At any error it gives up, and the NumPy version runs and raises what NumPy raises."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.depth = 1
        self.values: dict[Value, CArray | CList] = {}
        self.buffers = self.lists = 0
        self.stack_left = STACK_BUDGET
        self.special: dict[str, int] = {}  # SciPy's functions that are called by address, with their arities
        self.on_linalg_error = "give_up"
        self.title = ""
        self.functions: list[dict] = []  # those that run its passes over the data
        self.long: set[str] = set()  # in such a pass, the sizes of the axes that go innermost
        self._names: Counter[str] = Counter()

    def line(self, text: str) -> None:
        self.lines.append("  " * self.depth + text)

    @contextmanager
    def block(self, header: str = "") -> Iterator[None]:
        self.line(f"{header} {{".lstrip())
        self.depth += 1
        yield
        self.depth -= 1
        self.line("}")

    def name(self, hint: str | None) -> str:
        # The number keeps it apart from C's own names.
        stem = re.sub(r"[^A-Za-z0-9_]", "", hint or "").lstrip("_0123456789") or "v"
        self._names[stem] += 1
        return f"{stem}_{self._names[stem]}"

    def variable(self, kind: str, initial: str, hint: str | None = None) -> str:
        name = self.name(hint)
        self.line(f"{C_TYPES[kind]} {name} = {initial};")
        return name

    def integer(self, text: str, hint: str = "n") -> str:
        """An integer that is computed once."""
        return text if is_atom(text) else self.variable("int", text, hint)

    def require(self, condition: str) -> None:
        self.line(f"REQUIRE({condition});")

    def same_size(self, a: str, b: str) -> str:
        if a != b:
            self.require(f"{a} == {b}")
        return b if b.isdigit() else a

    def __getitem__(self, value: Value) -> CArray:
        found = scalar(value.kind, c_literal(value.literal)) if value.is_literal else self.values[value]
        assert isinstance(found, CArray)
        return found

    def list_name(self, value: Value) -> str:
        found = self.values[value]
        assert isinstance(found, CList)
        return found.name

    def number(self, value: Value) -> str:
        """A scalar as a name or a literal."""
        text = self[value].at()
        return text if value.is_literal or is_atom(text) else self.variable(value.kind, text)

    def sizes(self, values: Sequence[Value]) -> list[str]:
        sizes = [self.number(value) for value in values]
        for size, value in zip(sizes, values):
            if not size.isdigit() and not value.made_by("size"):
                self.require(f"{size} >= 0")
        return sizes

    def in_memory(self, value: Value) -> CArray:
        return self.copy(self[value], value.name) if self[value].formula and value.rank else self[value]

    def contiguous(self, value: Value) -> CArray:
        return self[value] if self[value].is_contiguous else self.copy(self[value], value.name)

    def new_buffer(self) -> str:
        self.buffers += 1
        return f"heap[{self.buffers - 1}]"

    def new_list(self) -> CList:
        self.lists += 1
        return CList(f"lists[{self.lists - 1}]")

    def allocate(self, kind: str, dims: Sequence[str], hint: str | None = None, on_heap: bool = False) -> CArray:
        """Storage on the stack if small, else a buffer that is kept from trip to trip."""
        name, count, buffer = self.name(hint), product(dims), None
        if count.isdigit() and int(count) <= min(STACK_ENTRIES, self.stack_left) and not on_heap:
            self.stack_left -= int(count)
            # gcc 12 can take an array for aligned without making it so.
            self.line(f"{'_Alignas(64) ' * (int(count) >= LANES)}{C_TYPES[kind]} {name}[{max(int(count), 1)}];")
        else:
            buffer = self.new_buffer()
            self.line(f"{C_TYPES[kind]} *{name};")
            self.reserve(name, buffer, dims)
        return CArray(kind, list(dims), None, name, row_major(dims), buffer)

    def reserve(self, pointer: str, buffer: str, dims: Sequence[str]) -> None:
        # Counted in doubles, so that a product of sizes cannot wrap around.
        self.require(f"({pointer} = reserve(&{buffer}, {' * '.join(['(double)sizeof *' + pointer, *dims])}))")

    def vector_axis(self, dims: Sequence[str]) -> int | None:
        return max((axis for axis, dim in enumerate(dims) if dim in self.long), default=None)

    @contextmanager
    def each(self, dims: Sequence[str], independent: bool = False, total: str | None = None) -> Iterator[list[str]]:
        """Loops over all positions. Trips that are `independent`, but for a `total`, may run in vector lanes."""
        index = ["0" if dim == "1" else self.name("i") for dim in dims]
        order = sorted(range(len(dims)), key=lambda axis: axis == self.vector_axis(dims))
        loops = [(index[axis], dims[axis]) for axis in order if dims[axis] != "1"]
        for position, dim in loops:
            self.line(f"for (i64 {position} = 0; {position} < {dim}; {position}++) {{")
            self.depth += 1
        start = len(self.lines)
        yield index
        straight = not any("REQUIRE" in line or "for (" in line for line in self.lines[start:])
        if independent and loops and straight and (pragma := _simd(loops[-1][1], total)):
            self.lines.insert(start - 1, "  " * (self.depth - 1) + pragma)
        for _ in loops:
            self.depth -= 1
            self.line("}")

    def fill(self, target: CArray, entry: Callable[[Index], str], operator: str = "=") -> CArray:
        with self.each(target.dims, independent=True) as index:
            value = entry(index)
            self.line(f"{target.at(index)} {operator} {value};")
        return target

    def fold(
        self, target: CArray, dims: Sequence[str], kept: Sequence[int], step: Callable[[str, Index], str]
    ) -> CArray:
        """Update each entry of `target`, whose axes are those `kept` of `dims`, for all positions on the others."""
        innermost = len(dims) - 1 if (axis := self.vector_axis(dims)) is None else axis
        with self.each(dims, independent=innermost in kept and dims[innermost] != "1") as index:
            entry = target.at([index[axis] for axis in kept])
            self.line(f"{entry} = {step(entry, index)};")
        return target

    def copy(self, source: CArray, hint: str | None = None) -> CArray:
        return self.fill(self.allocate(source.kind, source.dims, hint), source.at)

    def zeros(self, dims: Sequence[str], hint: str | None = None, kind: str = "float") -> CArray:
        return self.fill(self.allocate(kind, dims, hint), lambda _: "0")

    def stretched(self, source: CArray, dims: Sequence[str]) -> Callable[[Index], list[str]]:
        """Where in `source` each position of its broadcast to `dims` lies."""
        lead = len(dims) - len(source.dims)
        for have, want in zip(source.dims, dims[lead:]):
            if have not in (want, "1"):
                self.require(f"{have} == {want} || {have} == 1")

        def position(have: str, want: str, at: str) -> str:
            return at if have == want else "0" if have == "1" else f"({have} == 1 ? 0 : {at})"

        return lambda index: list(map(position, source.dims, dims[lead:], index[lead:]))

    def common(self, arrays: Sequence[CArray]) -> tuple[list[str], Callable[[Index], list[str]]]:
        """The shape of arrays whose sizes are equal or fixed at 1, and their entries at a position of it."""
        rank = max(len(array.dims) for array in arrays)
        dims = ["1"] * rank
        for array in arrays:
            for axis, dim in enumerate(array.dims, rank - len(array.dims)):
                if dim != "1":
                    dims[axis] = dim if dims[axis] == "1" else self.same_size(dims[axis], dim)

        def entry(array: CArray, index: Index) -> str:
            return array.at(["0" if dim == "1" else at for dim, at in zip(array.dims, index[rank - len(array.dims) :])])

        return dims, lambda index: [entry(array, index) for array in arrays]
