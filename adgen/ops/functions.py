"""NumPy's elementwise functions: Fischer's library functions (his Table 2).

Most are one SymPy formula. Partials are written out where that form fails in the tails, and for the commonest few,
so that most objectives compile without the time it takes to import SymPy.
"""

from adgen.ops.elementwise import Elementwise, Partial
from adgen.ops.logic import EQUAL, ISFINITE, WHERE
from adgen.ops.shaping import lifted
from adgen.tape import REGISTRY, Lanes, Maybe, Node, Value, current


def _function(name: str, c: str, *partials: Partial, formula: str | None = None, arity: int = 1) -> Elementwise:
    operands = "(_0)" if arity == 1 else "(_0, _1)"
    return Elementwise(name, f"np.{name}{operands}", c + operands, *partials, formula=formula, library=f"numpy.{name}")


def _step(name: str, c: str, kind: str = "number") -> Elementwise:
    return Elementwise(name, f"np.{name}(_0)", f"{c}(_0)", None, kind=kind, library=f"numpy.{name}")


def _share(a: Value, b: Value) -> Value:
    """exp(a) / (exp(a) + exp(b)), also where both terms vanish."""
    if a.is_literal or b.is_literal:
        return REGISTRY["expit"](a - b)
    is_finite, limit = ISFINITE(a - b), WHERE(EQUAL(a, b), 0.5, WHERE(a > b, 1.0, 0.0))
    return WHERE(is_finite, REGISTRY["expit"](a - b), limit)


class LogAddExp(Elementwise):
    def chain(self, position: int, node: Node, factor: Value, lanes: Lanes, guarded: bool) -> Maybe:
        if current().backward and not lanes or any(value.is_literal for value in node.inputs):
            return super().chain(position, node, factor, lanes, guarded)
        # A term of -inf is dropped, whatever its own derivative is.
        return REGISTRY["times"](lifted(self.slope(position, node), lanes), factor)


EXP = _function("exp", "exp", lambda x, r: r)
LOG = _function("log", "log", lambda x, r: 1 / x)
LOG1P = _function("log1p", "log1p", lambda x, r: 1 / (1 + x))
SQRT = _function("sqrt", "sqrt", lambda x, r: 0.5 / r)
TANH = _function("tanh", "tanh", lambda x, r: SECH(x) ** 2)
SECH: Elementwise = Elementwise("sech", "1 / np.cosh(_0)", "(1 / cosh(_0))", lambda x, r: -(r * TANH(x)))
HYPOT = _function("hypot", "hypot", lambda x, y, r: x / r, lambda x, y, r: y / r, arity=2)
LOGADDEXP = LogAddExp(
    "logaddexp",
    "np.logaddexp(_0, _1)",
    "logaddexp(_0, _1)",
    lambda a, b, r: _share(a, b),
    lambda a, b, r: _share(b, a),
    library="numpy.logaddexp",
)
_function("expm1", "expm1", formula="exp(x) - 1")
_function("exp2", "exp2", formula="2**x")
_function("log2", "log2", formula="log(x) / log(2)")
_function("log10", "log10", formula="log(x) / log(10)")
_function("cbrt", "cbrt", lambda x, r: 1 / (3 * r**2))
SIN: Elementwise = _function("sin", "sin", lambda x, r: COS(x))
COS: Elementwise = _function("cos", "cos", lambda x, r: -SIN(x))
_function("tan", "tan", formula="tan(x)")
_function("arcsin", "asin", formula="asin(x)")
_function("arccos", "acos", formula="acos(x)")
_function("arctan", "atan", formula="atan(x)")
_function("arctan2", "atan2", formula="atan2(x, y)", arity=2)
_function("sinh", "sinh", formula="sinh(x)")
_function("cosh", "cosh", formula="cosh(x)")
_function("arcsinh", "asinh", lambda x, r: 1 / HYPOT(x, 1))
_function("arccosh", "acosh", formula="acosh(x)")
_function("arctanh", "atanh", formula="atanh(x)")
FLOOR, CEIL, TRUNC = _step("floor", "floor"), _step("ceil", "ceil"), _step("trunc", "trunc")
RINT, SIGN = _step("rint", "rint", "float"), _step("sign", "sign")
