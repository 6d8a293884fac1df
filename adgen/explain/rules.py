"""The rules that a sequence uses, as formulas. They are read off the operations themselves, applied to symbols."""

import ast
import contextlib
import functools
import inspect
import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import sympy

from adgen.derive.forward import push_forward
from adgen.derive.reverse import pull_back
from adgen.errors import AdgenError
from adgen.explain.notes import printed
from adgen.explain.sequence import Step, plain, spelled
from adgen.ops.elementwise import Elementwise
from adgen.ops.evaluate import helper
from adgen.ops.sparse import SparseOp
from adgen.simplify import simplify
from adgen.tape import Block, Builder, Node, Type, Value, literal


def _where(condition: Any, a: Any, b: Any) -> Any:
    return a if condition is sympy.true else b if condition is sympy.false else sympy.Function("where")(condition, a, b)


_RATIONAL = ("add", "subtract", "multiply", "divide", "negative")
_LETTERS = "abcdeghjkmnpq"
BREAK = "\n"  # where a line of MathML may be broken, which browsers do not do themselves
_TIMES, _UPRIGHT = "<mo>⋅</mo>", '<mi mathvariant="normal">%s</mi>'
_IN_SYMPY: dict[str, Callable[..., Any]] = {
    **{"add": operator.add, "subtract": operator.sub, "multiply": operator.mul, "times": operator.mul},
    **{"divide": operator.truediv, "negative": operator.neg, "power": operator.pow, "cast": lambda a: a},
    **{"less": sympy.Lt, "less_equal": sympy.Le, "greater": sympy.Gt, "greater_equal": sympy.Ge},
    # Rules guard single points, such as 0 ** 0. A formula is for all the others.
    **{"equal": lambda a, b: sympy.false, "isfinite": lambda a: sympy.true, "logical_and": sympy.And, "where": _where},
    **{name: getattr(sympy, name) for name in ("log", "sqrt", "sin", "cos")},
}
_TITLES = {
    **{"add": "Sum", "subtract": "Difference", "multiply": "Product", "divide": "Quotient", "negative": "Negation"},
    **{"log": "ln", "power": "Power", "einsum": "Matrix product", "sum": "Sum of entries"},
    **{"getitem": "Reading entries", "setitem": "Writing entries", "add_at": "Adding to entries"},
}
# The rules of these depend on the subscripts, and so are told in general.
_INDEXING = {
    "getitem": ("r = a[i]", ["r_G = a_G[i]"], ["a_bar[i] += r_bar"]),
    "setitem": (
        "r = a after a[i] = b",
        ["r_G = a_G after a_G[i] = b_G"],
        ["b_bar += r_bar[i]", "r_bar[i] = 0", "a_bar += r_bar"],
    ),
    "add_at": ("r = a after a[i] += b", ["r_G = a_G after a_G[i] += b_G"], ["b_bar += r_bar[i]", "a_bar += r_bar"]),
}


@dataclass
class Rule:
    """An entrywise rule has MathML for its lines. Others have code, in which r_bar is the adjoint of r."""

    title: str
    definition: str
    forward: list[str]
    backward: list[str]
    is_math: bool = False
    steps: list[Step] = field(default_factory=list)


def _keeps(node: Node, value: Value) -> bool:
    """Whether a constant operand is part of the rule, as the 2 of a square is."""
    return value.is_literal and node.op.name not in _RATIONAL


def _signature(node: Node) -> tuple:
    if node.op.name in _INDEXING:
        return (node.op.name,)
    literals = tuple(value.literal if _keeps(node, value) else None for value in node.inputs)
    if isinstance(node.op, Elementwise):
        return node.op.name, literals
    return node.op.name, node.op.python(node), literals, tuple(value.shape for value in node.inputs)


def rules_of(steps: Sequence[Step]) -> list[Rule]:
    groups: dict[tuple, list[Step]] = {}
    for step in steps:
        if step.kind == "operation" and step.is_active and step.node:
            groups.setdefault(_signature(step.node), []).append(step)
    rules: dict[tuple, Rule] = {}
    for group in groups.values():
        node = group[0].node
        assert node
        title = _TITLES.get(node.op.name, node.op.name.replace("_", " "))
        if node.op.name in _INDEXING:
            rule = Rule(title, *_INDEXING[node.op.name])
        else:
            rule = (_entrywise if isinstance(node.op, Elementwise) else _for_arrays)(title, node, _varied(group))
        rules.setdefault((rule.definition, *rule.forward, *rule.backward), rule).steps += group
    return list(rules.values())


def _varied(group: Sequence[Step]) -> list[bool]:
    """The operands that a rule has terms for. The rational rules are short, and shown whole."""
    node = group[0].node
    assert node
    active = {k for step in group for k, source in enumerate(step.sources) if source and source.is_active}
    sources = node.op.differentiable_inputs(node)
    return [node.op.name in _RATIONAL or (k in active and value in sources) for k, value in enumerate(node.inputs)]


def _letter(position: int) -> str:
    return _LETTERS[position] if position < len(_LETTERS) else f"a{position}"


def _operands(builder: Builder, node: Node, type_of: Callable[[Value], Type]) -> list[Value]:
    """Named a, b, ..., or as the sparse routines name their many arguments."""
    names = [_letter(position) for position in range(len(node.inputs))]
    if isinstance(node.op, SparseOp):
        names = list(inspect.signature(helper(f"_{node.op.name}")).parameters)
    pairs = zip(node.inputs, names)
    return [value if _keeps(node, value) else builder.param(type_of(value), name) for value, name in pairs]


def _symbolic(value: Value) -> Any:
    if value.is_literal:
        number = value.literal
        is_short = isinstance(number, float) and number * 4 % 1 == 0 and abs(number) < 1e6
        return sympy.pi if value.name == "np.pi" else sympy.Rational(number) if is_short else sympy.sympify(number)
    if not value.node:
        return sympy.Symbol(value.name)
    return _applied(value.node)


def _applied(node: Node) -> Any:
    name = node.op.name
    return _IN_SYMPY.get(name, sympy.Function(name.removeprefix("logical_")))(*map(_symbolic, node.inputs))


def partials(node: Node, varied: Sequence[bool]) -> tuple[Any, dict[int, Any], dict[tuple[int, int], Any]]:
    """An entrywise operation, and its first and second partial derivatives, in its operands a, b, ... and result r."""
    assert isinstance(node.op, Elementwise)
    positions = [position for position, is_varied in enumerate(varied) if is_varied]
    with Builder() as builder:
        operands = _operands(builder, node, lambda value: Type("float" if node.op.name in _RATIONAL else value.kind))
        step = Node(node.op, operands, node.attrs, [builder.param(Type("float"), "r")])
        slopes = [node.op.chain(position, step, literal(1.0), (), False) or literal(0) for position in positions]
        builder.block.results = slopes
    block, second = builder.block, {}
    for j, slope in zip(positions, slopes):
        changes: Sequence[Value | None] = ()
        with Builder() as builder, contextlib.suppress(AdgenError):  # a few have no second derivatives
            params = [builder.param(param.type, param.name) for param in block.params]
            along = [literal(1.0) if param is operands[j] else None for param in block.params[:-1]]
            changes = push_forward(block, params, [*along, builder.param(Type("float"), "slope")], ())
        for i, change in zip(positions, changes):
            second[i, j] = _symbolic(change or literal(0)).subs(sympy.Symbol("slope"), _symbolic(slope))
    return _applied(step), dict(zip(positions, map(_symbolic, slopes))), second


def _mathml(expression: Any) -> str:
    text = sympy.mathml(expression, printer="presentation", ln_notation=True, mul_symbol="dot")
    # Older versions of SymPy write mfenced, which browsers have dropped.
    text = re.sub(r"<mfenced[^>]*>", "<mrow><mo>(</mo>", text).replace("</mfenced>", "<mo>)</mo></mrow>")
    return text.replace("<mo>-</mo>", "<mo>−</mo>").replace("<mn>-", "<mn>−").replace("<mo>&#xB7;</mo>", _TIMES)


def _marked(name: str, mark: str) -> str:
    return f"<msub><mi>{name}</mi>{_UPRIGHT % mark}</msub>"


def _barred(name: str) -> str:
    return f'<mi class="bar">{name}</mi>'


def _sum(terms: Sequence[tuple[Any, str]], first: str = "") -> str:
    """Of coefficients times factors."""
    text = first
    for coefficient, factor in terms:
        if coefficient != 0:
            is_negative = coefficient.could_extract_minus_sign()
            size = -coefficient if is_negative else coefficient
            shown = f"<mrow><mo>(</mo>{_mathml(size)}<mo>)</mo></mrow>" if size.is_Add else _mathml(size)
            if text:
                text += f'{BREAK}<mo form="infix">{"−" if is_negative else "+"}</mo>'
            elif is_negative:
                text = '<mo form="prefix">−</mo>'
            text += factor if size == 1 else shown + _TIMES + factor
    return text or "<mn>0</mn>"


def _entrywise(title: str, node: Node, varied: Sequence[bool]) -> Rule:
    function, first, second = partials(node, varied)

    def outer(i: int, j: int) -> str:
        transposed = f"<msubsup><mi>{_letter(j)}</mi>{_UPRIGHT % 'G'}{_UPRIGHT % 'T'}</msubsup>"
        return _marked(_letter(i), "G") + _TIMES + transposed

    gradient = _sum([(slope, _marked(_letter(i), "G")) for i, slope in first.items()])
    curved = [(second[i, j], outer(i, j)) for i, j in sorted(second)]
    hessian = _sum([*((slope, _marked(_letter(i), "H")) for i, slope in first.items()), *curved])
    forward = [f"{_marked('r', 'G')}<mo>=</mo>{gradient}", f"{_marked('r', 'H')}<mo>=</mo>{hessian}"]
    bars = [(_barred(_letter(i)), slope) for i, slope in first.items()]
    return Rule(
        title,
        f"<mi>r</mi><mo>=</mo>{_mathml(function)}",
        forward if len(second) == len(first) ** 2 else forward[:1],
        [f"{bar}<mo>←</mo>{_sum([(slope, _barred('r'))], bar)}" for bar, slope in bars],
        is_math=True,
    )


def _lines(block: Block, targets: Sequence[str], definition: str) -> list[str]:
    """A block as lines of code, whose results go to the targets."""
    body, _ = printed(simplify(block, trusted=True), [str(param.name) for param in block.params])
    *lines, last = (line[4:] for line in body)
    results = ast.parse(last.removeprefix("return "), mode="eval").body.elts  # type: ignore[attr-defined]
    lines += [f"{target} {ast.unparse(result)}" for target, result in zip(targets, results)]
    lines = [plain(line) for line in lines if line.strip()]
    return [line for line in lines if line != definition and not re.fullmatch(r"(\w+) = \1(\.copy\(\))?", line)]


def _for_arrays(title: str, node: Node, varied: Sequence[bool]) -> Rule:
    names = ["r"] if len(node.outputs) == 1 else [f"r{k + 1}" for k in range(len(node.outputs))]
    with Builder(trusted=True) as builder:
        operands = _operands(builder, node, lambda value: value.type)
        outputs = builder.append(Node(node.op, operands, node.attrs), [value.type for value in node.outputs])
        builder.block.results = [output.suggest(name) for output, name in zip(outputs, names)]
    block = builder.block
    is_varied = [is_varied for operand, is_varied in zip(operands, varied) if not operand.is_literal]
    text = spelled(node, [repr(one.literal) if one.is_literal else str(one.name) for one in operands], names)
    if overwritten := node.op.overwrites(node):
        text = f"{_letter(next(iter(overwritten.values())))} after {text}"
    definition = f"{', '.join(names)} = {text}"

    def derived(
        rule: Callable[..., Sequence[Value | None]], given: Sequence[Value | None], suffix: str, targets: list[str]
    ) -> list[str]:
        with Builder(trusted=True) as builder:
            params = [builder.param(param.type, param.name) for param in block.params]
            seeds = [one and builder.param(one.type, f"{one.name}{suffix}") for one in given]
            found = {target: result for target, result in zip(targets, rule(block, params, seeds)) if result}
            builder.block.results = list(found.values())
        for result in found.values():
            result.name = None if result.node and str(result.name).endswith(("_dot", "_bar")) else result.name
        return _lines(builder.block, list(found), definition)

    dots = [param if wanted else None for param, wanted in zip(block.params, is_varied)]
    bars = [output if output.type.is_differentiable else None for output in outputs]
    forward = derived(functools.partial(push_forward, lanes=()), dots, "_G", [f"{name}_G =" for name in names])
    targets = [f"{param.name}_bar +=" for param in block.params]
    return Rule(
        title, definition, forward, derived(functools.partial(pull_back, wanted=is_varied), bars, "_bar", targets)
    )
