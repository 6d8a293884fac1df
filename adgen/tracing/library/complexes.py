"""Complex values that depend on the parameters, held as two real parts. Complex data stay as written."""

import ast
import functools
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from adgen.errors import AdgenError
from adgen.ops import pairs
from adgen.ops.host import PYTHON, VOLATILE
from adgen.ops.joining import STACK
from adgen.ops.logic import WHERE
from adgen.ops.pairs import Pair
from adgen.ops.shaping import BROADCAST
from adgen.ops.sizes import shape_of
from adgen.tape import Value, literal
from adgen.tape.control import as_kind
from adgen.tracing import arrays, calls, iteration, library, operators, passive
from adgen.tracing.activity import is_varied
from adgen.tracing.context import Restart, load, peek, refusal, tracer
from adgen.tracing.held import Array, Held, Instance, Opaque, Slot, TracedList

_RATIONAL: dict[type, str] = {ast.Add: "add", ast.Sub: "subtract", ast.Mult: "multiply", ast.Div: "divide"}


@library.native()
def _made(real: Held, imag: Held) -> Instance:
    return Instance(Complex, Slot({"real": real, "imag": imag}))


@library.native()
def _rows(z: Instance) -> Held:
    real, imag = map(iteration.items_of, _parts(z))
    return iteration.counted(iteration.length_of(real), lambda i: _made(real.at(i), imag.at(i)))


class Complex:
    """The attributes `real` and `imag` have memory of their own, so views and writes work as for real arrays."""

    shape, ndim = property(lambda z: z.real.shape), property(lambda z: z.real.ndim)
    size, T = property(lambda z: z.real.size), property(lambda z: np.transpose(z))
    conj = conjugate = lambda z: np.conj(z)
    copy, ravel, dot = (lambda z: np.copy(z)), (lambda z: np.ravel(z)), (lambda z, other: np.dot(z, other))
    sum, mean = (lambda z, *axis, **how: np.sum(z, *axis, **how)), (lambda z, *axis, **how: np.mean(z, *axis, **how))
    __len__, __bool__ = (lambda z: len(z.real)), (lambda z: bool(z.real) or bool(z.imag))
    __getitem__, __iter__ = (lambda z, index: _made(z.real[index], z.imag[index])), (lambda z: _rows(z))

    def __setitem__(self: Any, index: Any, item: Any) -> None:
        new = np.array(item, complex)
        self.real[index], self.imag[index] = new.real, new.imag


def _parts(z: Held) -> list[Held]:
    return list(load((z if is_traced(z) else _hold(_pair(z))).slot).values())


def refused(problem: str) -> AdgenError:
    return refusal(problem, "Take .real, .imag or abs() first, or write this step for the real and imaginary parts.")


def is_traced(held: Held) -> bool:
    return isinstance(held, Instance) and held.type is Complex


def is_data(held: Held) -> bool:
    thing = passive.example(held) if isinstance(held, Opaque) else None
    return isinstance(thing, complex) or getattr(getattr(thing, "dtype", None), "kind", None) == "c"


def _entries(held: Held) -> list[Held]:
    content = peek(held.slot) if isinstance(held, TracedList) else held
    return [entry for item in content for entry in _entries(item)] if isinstance(content, tuple) else [held]


def meet(*operands: Held) -> bool:
    """Whether one of these is complex, and one depends on the parameters."""
    data = tuple(held for held in operands if isinstance(held, Opaque))
    meets_data = bool(data) and is_varied(operands) and not is_varied(data) and any(map(is_data, data))
    return meets_data or any(map(is_traced, operands))


def _is_constant(value: Value) -> bool:
    node = value.node
    if not node or node.blocks or node.op is VOLATILE:
        return value.is_literal
    return node.op is not PYTHON or not re.search(r"[\w\]]\(", node.attrs["source"].removeprefix("complex"))


def _pair(held: Held) -> Pair:
    held = operators.plain(held)
    if getattr(held, "labels", None) or (isinstance(held, Opaque) and passive.is_pandas(passive.example(held))):
        raise refusal("adgen does not align pandas objects in complex arithmetic", "Convert them with .to_numpy().")
    if is_traced(held):
        return Pair(*map(arrays.value_of, _parts(held)))
    if is_data(held):
        thing = passive.example(held)
        if np.isscalar(thing) and all(map(_is_constant, tracer().sources_of(load(held.slot)))):
            return Pair(literal(float(np.real(thing))), literal(float(np.imag(thing))))
        real, imag = (arrays.value_of(passive.call(part, (held,), {})) for part in (np.real, np.imag))
        return Pair(real, BROADCAST(imag, *shape_of(real)))
    if isinstance(held, tuple | TracedList) and any(is_traced(item) or is_data(item) for item in _entries(held)):
        rows = [map(arrays.value_of, _parts(item)) for item in iteration.unpack(held)]
        return Pair(*(STACK(*column) for column in zip(*rows)))
    return Pair(as_kind(arrays.value_of(held), "float"))


def _hold(z: Pair) -> Instance:
    """Only a constant real part can lack axes of the result."""
    shape = shape_of(z.re if z.re.rank >= z.im.rank else z.im)
    return _made(*(arrays.hold(BROADCAST(part, *shape)) for part in z))


def traced(data: Opaque) -> Instance:
    """Complex data as a traced value. After a write to one of the two, the other cannot be read."""
    z, others = _hold(_pair(data)), {data.slot, *data.slot.aliases}
    for slot in (part.slot for part in _parts(z) if isinstance(part, Array)):
        slot.aliases |= others  # not by link, which would make the two parts aliases of each other
        for other in others:
            other.aliases.add(slot)
    return z


def _at_cut(held: Held) -> Pair:
    """The operand of a function with a branch cut, whose side is the sign of a zero. Keeping those costs steps."""
    if is_traced(held) and not tracer().hints.signed_zeros:
        tracer().hints.signed_zeros = True
        raise Restart
    return _pair(held)


def _operand(held: Held) -> Pair:
    return pairs.with_signed_zeros(_pair(held)) if tracer().hints.signed_zeros else _pair(held)


def binary(kind: type, a: Held, b: Held) -> Held:
    if kind in _RATIONAL:
        return _hold(getattr(pairs, _RATIONAL[kind])(_operand(a), _operand(b)))
    if kind is ast.MatMult:
        return _hold(pairs.multiply(_pair(a), _pair(b), operators.matmul))
    if kind is ast.Pow and isinstance(b, Value) and b.is_literal and abs(b.literal) < 100 and b.literal % 1 == 0:
        return _hold(pairs.whole_power(_operand(a), int(b.literal)))
    if kind is ast.Pow:
        return _hold(pairs.power(_at_cut(a), _pair(b)))
    raise refused(f"adgen has no {operators.OPERATORS[kind][0]} for complex values that depend on the parameters")


def unary(kind: type, z: Held) -> Held:
    if kind is ast.Invert:
        raise refused("there is no ~ for complex values")
    return _made(*(operators.unary(kind, part) for part in _parts(z)))


def in_place(kind: type, target: Held, operand: Held) -> Held:
    result = binary(kind, target, operand)
    target = traced(target) if is_data(target) else target
    for part, new in zip(_parts(target), _pair(result)):
        if not isinstance(part, Array):
            return result  # a number is replaced, not changed
        arrays.assign(part, new)
    return target


def _on_parts(function: Any, z: Held, first: Held = None, /, **options: Held) -> Held:
    """A function that is linear, with real coefficients."""
    options = {name: option for name, option in options.items() if not _is_complex_type(option)}
    if set(options) - {"axis", "axes", "keepdims"} or (first is not None and function is np.zeros_like):
        raise refused(f"adgen does not support these options of {function.__name__} for complex values")
    return _made(*(calls.call(function, (part,) if first is None else (part, first), options) for part in _parts(z)))


def _array(z: Held, dtype: Held = complex, *, is_copy: bool = True) -> Held:
    if not _is_complex_type(dtype):
        raise refused("a complex value is converted to another type")
    return z if is_traced(z) and not is_copy else _hold(_pair(z))


def _is_complex_type(held: Held) -> bool:
    return held is complex or held is np.complex128 or (isinstance(held, str) and held in ("complex", "complex128"))


def _number(real: Held, imag: Held = None) -> Held:
    z = _pair(real) if imag is None else [as_kind(arrays.value_of(part), "float") for part in (real, imag)]
    return _hold(Pair(*map(calls.number_of, z)))


def _dot(a: Held, b: Held) -> Held:
    times = lambda *factors: arrays.value_of(calls.call(np.dot, tuple(map(arrays.hold, factors)), {}))  # noqa: E731
    return _hold(pairs.multiply(_pair(a), _pair(b), times))


def _horner(p: Any, x: Any) -> Any:
    value = np.zeros_like(x)
    for coefficient in p:
        value = value * x + coefficient
    return value


_RULES: dict[str, Callable[..., Held]] = {
    "numpy.real": lambda z: _parts(z)[0],
    "numpy.imag": lambda z: _parts(z)[1],
    "numpy.shape": lambda z: tuple(shape_of(arrays.value_of(_parts(z)[0]))),
    "numpy.absolute builtins.abs": lambda z: arrays.hold(pairs.modulus(_pair(z))),
    "numpy.angle cmath.phase": lambda z: arrays.hold(pairs.angle(_at_cut(z))),
    "numpy.conjugate": lambda z: _hold(Pair(_pair(z).re, -_operand(z).im)),
    "numpy.negative": lambda z: unary(ast.USub, z),
    "numpy.square": lambda z: binary(ast.Pow, z, literal(2)),
    "numpy.sqrt cmath.sqrt": lambda z: _hold(pairs.sqrt(_at_cut(z))),
    "numpy.log cmath.log": lambda z: _hold(pairs.log(_at_cut(z))),
    "numpy.dot": _dot,
    "numpy.where": lambda c, a, b: _hold(Pair(*(WHERE(arrays.value_of(c), *it) for it in zip(_pair(a), _pair(b))))),
    "numpy.polyval": lambda p, x: calls.call(_horner, (_array(p), _array(x)), {}),
    "numpy.array numpy.ndarray.astype": lambda z, dtype=complex: _array(z, dtype),
    "numpy.asarray": lambda z, dtype=complex: _array(z, dtype, is_copy=False),
    "builtins.complex numpy.complex128": _number,
    "cmath.polar": lambda z: (pairs.modulus(_pair(z)), pairs.angle(_at_cut(z))),
    "cmath.rect": lambda r, phi: _hold(pairs.rect(calls.number_of(r), calls.number_of(phi))),
    "scipy.special.wofz": lambda z: _hold(pairs.wofz(_pair(z))),
}
for _name in "exp sin cos sinh cosh tanh".split():
    _RULES[f"numpy.{_name} cmath.{_name}"] = functools.partial(lambda f, z: _hold(f(_pair(z))), getattr(pairs, _name))
for _name in "sum mean cumsum transpose ravel copy zeros_like".split():
    _RULES[f"numpy.{_name}"] = functools.partial(_on_parts, getattr(np, _name))
for _kind, _name in {**_RATIONAL, ast.Pow: "power", ast.MatMult: "matmul"}.items():
    _RULES[f"numpy.{_name}"] = functools.partial(binary, _kind)
_ALSO_FOR_REALS = ("cmath.", "scipy.special.wofz", "builtins.complex", "numpy.complex128", "numpy.imag", "numpy.angle")
library.native("scipy.special.voigt_profile")(
    lambda x, sigma, gamma, /: operators.elementwise(functools.partial(pairs.VOIGT_REAL, 0), x, gamma, sigma)
)


def rule_for(function: Held, args: tuple, kwargs: dict[str, Held]) -> Callable[..., Held] | None:
    """How to trace a call that has complex operands or a complex result; None for any other."""
    entries = [operators.plain(entry) for entry in _entries((*args, *kwargs.values()))]
    ending = f".{getattr(function, '__name__', None)}"
    found = [(name, rule) for names, rule in _RULES.items() for name in names.split() if name.endswith(ending)]
    name, rule = next((pair for pair in found if library.resolve(pair[0]) is function), ("", None))
    if rule:
        makes_complex = name.startswith(_ALSO_FOR_REALS) or any(map(_is_complex_type, entries))
        is_foreign = any(isinstance(entry, Opaque) and is_varied(entry) for entry in entries)
        return rule if meet(*entries) or (makes_complex and is_varied(args) and not is_foreign) else None
    if any(map(is_traced, entries)) and (entry := library.find(function)):
        # Python's own functions only pass values on; the rest of the library is written for real numbers.
        is_generic = entry.function.__module__.endswith((".python", ".iteration", ".complexes", ".intrinsics"))
        if not is_generic or function in (isinstance, type, hasattr, getattr, np.isscalar):
            raise refused(f"adgen cannot differentiate {getattr(function, '__name__', 'this')} of complex values")
    return None
