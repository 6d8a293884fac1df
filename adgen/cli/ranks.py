"""Made-up arguments for a function that comes with none, shaped by how it uses them."""

import ast
import inspect
import itertools
import linecache
from collections.abc import Callable, Iterable, Iterator, Sequence
from types import FunctionType
from typing import Any

import numpy as np

from adgen.cli.outline import names_in
from adgen.cli.script import Script, is_users
from adgen.errors import AdgenError
from adgen.isolation import copied, quietly

VECTOR, MATRIX, SCALAR, INTEGER, INDEX = "a vector", "a matrix", "a scalar", "an integer", "a vector of indices"
ROWS = 17
_MOST_GUESSES = 200
_REMEDY = "adgen called the function with made-up values ({}). Add an example() that returns real ones."


def make_up(script: Script, function: Callable, wrt: Sequence[str], start: Sequence[float] | None) -> tuple[tuple, str]:
    """Arguments that `function` accepts, and their ranks in words."""
    kinds = (inspect.Parameter.POSITIONAL_ONLY, inspect.Parameter.POSITIONAL_OR_KEYWORD)
    parameters = [
        p for p in inspect.signature(function).parameters.values() if p.kind in kinds and p.default is p.empty
    ]
    uses = Uses(wrt)
    uses.read(inspect.unwrap(function), {p.name: p.name for p in parameters})
    ranks = {p.name: uses.ranks.get(p.name, VECTOR) for p in parameters}
    words = ", ".join(f"{name} is {rank}" for name, rank in ranks.items())

    accepted, errors = [], []
    for example in _candidates(ranks, uses, start):
        try:
            with script.blamed(_REMEDY.format(words)), quietly():
                if is_finite(function(*map(copied, example))):
                    return example, words
            accepted.append(example)
        except AdgenError as error:
            errors.append(error)
    if accepted:
        return accepted[0], words
    raise errors[0]


def is_finite(value: Any) -> bool:
    try:
        return bool(np.isfinite(np.asarray(value, float)).all())
    except (TypeError, ValueError):  # the compiler says what is wrong with such a result
        return True


def guess_parameters(uses: "Uses", data: Iterable[Any], start: Sequence[float] | None) -> Iterator[dict[str, Any]]:
    """Parameters to try with real data, the likeliest first. There may be one for each column or each group."""
    is_shaped = {*uses.indices, *uses.unpacked, *uses.sliced, *uses.multiplied}
    scalars = [n for n in uses.wrt if uses.ranks.get(n) == SCALAR or (len(uses.wrt) > 1 and n not in is_shaped)]
    vectors = [name for name in uses.wrt if name not in scalars]
    if start and len(vectors) == 1 and len(start) > len(scalars):
        choices = [[len(start) - len(scalars)]]
    else:
        arrays = [array for array in data if isinstance(array, np.ndarray)]
        counts = [array.shape[1] for array in arrays if array.ndim == 2]
        counts += [int(array.max()) + 1 for array in arrays if array.dtype.kind == "i" and array.max() <= len(array)]
        choices = []
        for name in vectors:
            likely = uses.length(name) if name in uses.indices or name in uses.unpacked else 1
            sizes = {count + extra for count in (1, likely, *counts, sum(counts)) for extra in range(6)}
            choices.append(sorted(sizes, key=lambda size: (size < likely, size)))
    for lengths in itertools.islice(itertools.product(*choices), _MOST_GUESSES):
        random = np.random.default_rng(0)
        yield {name: random.uniform(0.1, 0.4, dict(zip(vectors, lengths)).get(name)) for name in uses.wrt}


def _candidates(ranks: dict[str, str], uses: "Uses", start: Sequence[float] | None) -> Iterator[tuple]:
    """Sizes are found by trial: a few numbers of parameters, and of rows and columns to go with each."""
    lengths = {name: uses.length(name) for name in uses.wrt}
    fixed = start if len(uses.wrt) == 1 else None
    for extra in range(1 if fixed else 6):
        own = {name: len(fixed) if fixed else length + extra for name, length in lengths.items()}
        n = own[uses.wrt[0]]
        widths = range(n, max(n - 6, 0), -1) if MATRIX in ranks.values() else [n]
        for rows, columns in itertools.product((ROWS, n), widths):
            random = np.random.default_rng(0)
            example: list[Any] = []
            for name, rank in ranks.items():
                # Values between 0 and 1 suit probabilities, variances and logarithms alike.
                if name in own and rank == VECTOR:
                    example.append(np.array(fixed) if fixed else random.uniform(0.1, 0.4, own[name]))
                elif rank in (INTEGER, INDEX):
                    example.append(2 if rank == INTEGER else np.arange(rows) % 2)
                else:
                    shape = {SCALAR: None, VECTOR: (uses.unpacked.get(name, rows),), MATRIX: (rows, columns)}[rank]
                    example.append(random.uniform(0.1, 0.9, shape))
            yield tuple(example)


class Uses:
    """What a function, and the helpers that it calls, do with each argument."""

    def __init__(self, wrt: Sequence[str]) -> None:
        self.wrt = wrt
        self.ranks: dict[str, str] = {}
        self.unpacked: dict[str, int] = {}
        self.indices: dict[str, set[int]] = {}
        self.sliced: set[str] = set()
        self.multiplied: set[str] = set()
        self.keys: dict[str, list[str]] = {}  # "y" for df["y"]
        self.attributes: dict[str, list[str]] = {}  # "y" for df.y
        self.stack: list[Callable] = []

    def length(self, name: str) -> int:
        if name in self.unpacked:
            return self.unpacked[name]
        if name not in self.indices:
            return 3
        indices = self.indices[name]
        return max(0, max(indices) + 1) - min(0, min(indices)) + 2 * (name in self.sliced)

    def read(self, function: Callable, arguments: dict[str, str], derived: frozenset[str] = frozenset()) -> None:
        """`arguments` maps local names to the objective's arguments; `derived` ones come from the parameters alone."""
        definition = _definition(function)
        if definition is None or function in self.stack:
            return
        nodes = list(ast.walk(definition))
        active = {*derived, *(local for local, name in arguments.items() if name in self.wrt)}
        data = {local: name for local, name in arguments.items() if name not in self.wrt}

        def from_parameters(expression: ast.AST) -> bool:
            return bool(names_in(expression) & active) and not names_in(expression) & data.keys()

        def mark(expression: ast.expr, rank: str, among: dict[str, str] = data) -> None:
            if isinstance(expression, ast.Name) and expression.id in among:
                self.ranks.setdefault(among[expression.id], rank)

        node: ast.AST
        for node in sorted((node for node in nodes if isinstance(node, ast.Assign)), key=lambda node: node.lineno):
            if from_parameters(node.value):
                active |= names_in(node.targets[0])
            elif names_in(node.value) & data.keys() and names_in(node.value) & active:
                pairs = zip(getattr(node.targets[0], "elts", []), getattr(node.value, "elts", []))
                active.update(name for target, value in pairs if from_parameters(value) for name in names_in(target))

        self.stack.append(function)
        for node in nodes:
            self._count(node, arguments)
            self._note_fields(node, data)
            if factors := _factors(node):
                self.multiplied |= {arguments[text] for text in map(ast.unparse, factors) if text in arguments}
                for one, other in (factors, factors[::-1]):
                    if from_parameters(other):
                        mark(_base(one), MATRIX)
            match node:
                case ast.Subscript(value=array, slice=ast.Tuple(elts=[_, _] as axes)):
                    if not any(ast.unparse(axis).endswith(("None", "newaxis", "...")) for axis in axes):
                        mark(array, MATRIX)
                case (
                    ast.Subscript(value=ast.Attribute(value=array, attr="shape"), slice=ast.Constant(value=1))
                    | ast.Assign(targets=[ast.Tuple(elts=[_, _])], value=ast.Attribute(value=array, attr="shape"))
                ):
                    mark(array, MATRIX)
                case ast.Subscript(slice=ast.Slice(lower=lower, upper=upper)):
                    for bound in filter(None, (lower, upper)):
                        mark(bound, INTEGER)
                case ast.Subscript(slice=index):
                    mark(index, INDEX)
                case ast.arg(arg=name, annotation=ast.Name(id="float" | "int" as kind)):
                    mark(ast.Name(name), SCALAR if kind == "float" else INTEGER, arguments)
                case ast.Call(func=ast.Name(id="range"), args=bounds):
                    for bound in bounds:
                        mark(bound, INTEGER)
                case ast.Call(func=ast.Attribute(value=ast.Name(id="math")), args=[value]):
                    mark(value, SCALAR, arguments)
                case ast.Call(func=ast.Name(id=name)):
                    helper = getattr(function, "__globals__", {}).get(name)
                    if isinstance(helper, FunctionType) and is_users(helper.__code__.co_filename):
                        passed = dict(zip(helper.__code__.co_varnames, node.args))
                        passed |= {word.arg: word.value for word in node.keywords if word.arg}
                        same = {k: arguments[text] for k, v in passed.items() if (text := ast.unparse(v)) in arguments}
                        self.read(helper, same, frozenset(k for k, v in passed.items() if from_parameters(v)))
        self.stack.pop()

    def _note_fields(self, node: ast.AST, data: dict[str, str]) -> None:
        match node:
            case ast.Subscript(value=ast.Name(id=name), slice=index) if name in data:
                for key in getattr(index, "elts", [index]):
                    if isinstance(key, ast.Constant) and isinstance(key.value, str):
                        self.keys.setdefault(data[name], []).append(key.value)
            case ast.Attribute(value=ast.Name(id=name), attr=attribute) if name in data:
                self.attributes.setdefault(data[name], []).append(attribute)

    def _count(self, node: ast.AST, arguments: dict[str, str]) -> None:
        """Note what `node` says of the length of an argument."""
        match node:
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Name(id=name)) if name in arguments:
                starred = any(isinstance(target, ast.Starred) for target in targets)
                self.unpacked[arguments[name]] = len(targets) + starred
            case ast.Subscript(value=ast.Name(id=name), slice=index) if name in arguments:
                if (position := _integer(index)) is None:
                    self.sliced.add(arguments[name])
                    position = _integer(getattr(index, "lower", None))
                if position is not None:
                    self.indices.setdefault(arguments[name], set()).add(position)


def _definition(function: Callable) -> ast.AST | None:
    code = getattr(function, "__code__", None)
    if code is None:
        return None
    for node in ast.walk(ast.parse("".join(linecache.getlines(code.co_filename)))):
        if isinstance(node, ast.FunctionDef | ast.Lambda) and getattr(node, "name", "<lambda>") == code.co_name:
            if [*getattr(node, "decorator_list", []), node][0].lineno == code.co_firstlineno:
                return node
    return None


def _factors(node: ast.AST) -> tuple[ast.expr, ast.expr] | None:
    match node:
        case (
            ast.BinOp(left=left, op=ast.MatMult(), right=right)
            | ast.Call(func=ast.Attribute(attr="dot" | "matmul"), args=[left, right])
            | ast.Call(func=ast.Attribute(value=left, attr="dot"), args=[right])
        ):
            return left, right
    return None


def _base(factor: ast.expr) -> ast.expr:
    """X, for X.T, X[i] and -X."""
    match factor:
        case ast.Attribute(value=inner, attr="T") | ast.Subscript(value=inner) | ast.UnaryOp(operand=inner):
            return _base(inner)
    return factor


def _integer(node: ast.AST | None) -> int | None:
    text = ast.unparse(node) if node else ""
    return int(text) if text.removeprefix("-").isdecimal() else None
