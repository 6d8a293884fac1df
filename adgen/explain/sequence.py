"""A tape as Fischer's characterizing sequence f1, f2, ...: the steps that a reader sees."""

import ast
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from adgen.derive.activity import active_values
from adgen.emit import syntax
from adgen.errors import Origin
from adgen.ops.evaluate import is_expression
from adgen.ops.indexing import GETITEM
from adgen.ops.sizes import range_text
from adgen.tape import Block, Node, Value, literal
from adgen.tape.control import BOUNDS, IF, LOOP, PROBE, carried
from adgen.tape.flow import Graph, dependencies, inverted, link_blocks, reachable
from adgen.tape.types import hint_of

TERM = "\N{LATIN SMALL LETTER F WITH HOOK}"  # in a formula, so that no name of the user's is taken for a term
STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_LONGEST_IN_PLACE = 24


@dataclass(eq=False)
class Step:
    """A term, which has a number and a value, or a line that steers: loop, next, if, else, gives or result.

    A term's kind is parameter, operation, carried (into a trip of a loop) or outcome (of a loop or a branch).
    """

    place: int
    kind: str
    origin: Origin | None
    depth: int
    loops: tuple[int, ...]  # the places of the loops around it
    block: Block
    node: Node | None = None
    value: Value | None = None
    operands: Sequence[Value] = ()  # those to which it passes its adjoint on
    sources: list["Step | None"] = field(default_factory=list)  # the term that each operand is
    number: int | None = None
    name: str | None = None
    formula: str = ""
    is_active: bool = False
    is_varied: bool = False

    @property
    def label(self) -> str:
        return f"{TERM}{self.number}" if self.number else ""


def sequence_of(block: Block) -> list[Step]:
    """The steps of a tape, which this rearranges in ways that change no number."""
    _split_unpacking(block)
    return _Sequencer(block).steps


def _split_unpacking(block: Block) -> None:
    """`a, b = x` as two steps."""
    nodes = []
    for node in block.nodes:
        for inner in node.blocks:
            _split_unpacking(inner)
        if node.op.name != "unpack":
            nodes.append(node)
            continue
        for position, value in enumerate(node.outputs):
            value.node = Node(GETITEM, [*node.inputs, literal(position)], {"index": ("int",)}, [value], [], node.origin)
            nodes.append(value.node)
    block.nodes = nodes


def _varied(block: Block) -> set:
    flow: Graph = {}
    for node in block.walk():
        link_blocks(node, flow)
        flow.update((output, [*node.inputs]) for output in node.outputs if not node.blocks)
    return reachable(inverted(flow), block.results[1:])


def plain(source: str) -> str:
    """A spelling of adgen's own as a textbook has it."""
    source = re.sub(r"\b(?:np\.linalg|np|math|special|linalg|signal)\.", "", source)
    return re.sub(r"\b_(?!r?\d)", "", re.sub(r"\blog\(", "ln(", source))


def spelled(node: Node, operands: Sequence[str], results: Sequence[str]) -> str:
    """A step's spelling with these expressions as its operands."""
    source = node.op.python(node)
    is_users = node.op.name in ("python", "primitive", "frozen")

    def replace(name: str) -> ast.expr:
        if not syntax.PLACEHOLDER.fullmatch(name):
            return ast.Name(name)
        text = results[int(name[2:])] if name.startswith("_r") else operands[int(name[1:])]
        return ast.parse(text, mode="eval").body

    statements = syntax.substituted(syntax.parsed(source if is_users else plain(source))[0], replace)
    return "; ".join(" ".join(line.strip() for line in ast.unparse(one).splitlines()) for one in statements)


class _Sequencer:
    def __init__(self, block: Block) -> None:
        result, *self.inputs = block.results
        self.needed = reachable(dependencies(block), block.results)
        self.active, self.varied = active_values(block, self.inputs, [result]), _varied(block)
        self.steps: list[Step] = []
        self.terms: dict[Value, Step] = {}
        self.texts = {param: re.sub(r"^f\d+$", r"\g<0>_", param.name or "data") for param in block.params}
        self.components = {node for whole in self.inputs for node in self._bring_forward(block, whole)}
        self._block(block, 0, ())
        origin = result.node.origin if result.node and not result.node.blocks else None
        self._add("result", origin, (0, (), block), operands=[result], formula=f"return {self.text(result)}")
        for step in self.steps:
            step.sources = [self.terms.get(value) for value in step.operands]

    def _bring_forward(self, block: Block, whole: Value) -> list[Node]:
        """As in Fischer, the sequence starts with the parameters one by one, if that is how they are read."""
        readers = [
            node for node in block.walk() if whole in node.inputs and node in self.needed and node.op.name != "size"
        ]
        handed_on = [
            block.results[0],
            *(one for node in block.walk() for inner in node.blocks for one in inner.results),
        ]
        length = whole.rank == 1 and hint_of(whole.shape[0])

        def is_component(node: Node) -> bool:
            is_entry = node.op is GETITEM and node.attrs["index"] == ("int",) and node.inputs[1].is_literal
            return is_entry and -length <= node.inputs[1].literal < length  # type: ignore[operator]

        if not length or not readers or whole in handed_on or not all(map(is_component, readers)):
            return []
        for node in readers:
            assert node.output.block
            node.output.block.nodes.remove(node)
        assert whole.node
        after = block.nodes.index(whole.node) + 1
        block.nodes[after:after] = sorted(readers, key=lambda node: node.inputs[1].literal % length)
        return readers

    def text(self, value: Value) -> str:
        if value.is_literal:
            return plain(value.name) if value.name else repr(value.literal)
        return self.texts[value]

    def _add(self, kind: str, origin: Origin | None, where: tuple, **fields: object) -> Step:
        step = Step(len(self.steps), kind, origin, *where, **fields)  # type: ignore[arg-type]
        self.steps.append(step)
        if value := step.value:
            self.terms[value] = step
            step.number, step.name = len(self.terms), value.name
            step.is_active, step.is_varied = value in self.active, value in self.varied
            self.texts[value] = step.label
        return step

    def _block(self, block: Block, depth: int, loops: tuple[int, ...]) -> None:
        for node in block.nodes:
            if node in self.needed:
                {LOOP: self._loop, IF: self._branch}.get(node.op, self._operation)(node, (depth, loops, block))

    def _in_place(self, node: Node) -> str | None:
        """The text of a constant such as len(y), t - 1 or 2 * pi, which reads best where it is used."""
        if node.op.name == "conform":
            is_shown = node.output in self.inputs and not any(node.output in one.inputs for one in self.components)
            if term := self.terms.get(node.inputs[0]):
                term.name = term.name or node.output.name
            return None if is_shown else self.text(node.inputs[0])
        if len(node.outputs) != 1 or node.blocks or node.op.overwrites(node) or node.output in self.active:
            return None
        is_number = node.output.type.is_scalar and all(value.is_literal for value in node.inputs)
        is_count = all(value.kind == "int" and not value.rank for value in (*node.inputs, node.output))
        is_simple = is_number or is_count or node.op.name in ("size", "length")
        if node.op.name == "frozen" or (is_simple and not node.output.name and is_expression(node.op.python(node))):
            text = spelled(node, [*map(self.text, node.inputs)], [])
            return text if len(text) <= _LONGEST_IN_PLACE or node.op.name == "frozen" else None
        return None

    def _operation(self, node: Node, where: tuple) -> None:
        if text := self._in_place(node):
            self.texts[node.output] = text
            return
        operands = [*map(self.text, node.inputs)]
        kind = "parameter" if node in self.components or node.output in self.inputs else "operation"
        outputs = [output for output in node.outputs if output in self.needed]
        steps = [self._add(kind, node.origin, where, node=node, value=output) for output in outputs]
        if steps and kind == "operation":
            # The backward sweep takes all of a step's results at once.
            next((step for step in steps if step.is_active), steps[0]).operands = node.inputs
        for step, output in zip(steps, outputs):
            step.formula = self._formula(node, operands, node.outputs.index(output))
            step.name = None if step.name == step.formula else step.name

    def _formula(self, node: Node, operands: list[str], position: int) -> str:
        if node.op is PROBE:
            return "whether the try block raises no error"
        if node.op.name == "conform":
            return operands[0]
        text = spelled(node, operands, [self.texts.get(output, "_") for output in node.outputs])
        if position in (overwritten := node.op.overwrites(node)):
            return f"{operands[overwritten[position]]} after {text}"
        if not is_expression(node.op.python(node)):
            return text.removeprefix(f"{self.texts[node.outputs[position]]} = ")
        return text if len(node.outputs) == 1 else f"{text}[{position}]"

    def _outcomes(self, node: Node, where: tuple, formulas: dict[Value, str]) -> None:
        for output, formula in formulas.items():
            self._add("outcome", node.origin, where, node=node, value=output, formula=formula)

    def _branch(self, node: Node, where: tuple) -> None:
        depth, loops, _ = where
        wanted = [position for position, output in enumerate(node.outputs) if output in self.needed]
        for kind, block in zip(("if", "else"), node.blocks):
            heading = f"if {self.text(node.inputs[0])}:" if kind == "if" else "else:"
            self._add(kind, node.origin, where if kind == "if" else (depth, loops, block), node=node, formula=heading)
            self._block(block, depth + 1, loops)
            results = [block.results[position] for position in wanted]
            formula = f"give {', '.join(map(self.text, results))}"
            self._add("gives", node.origin, (depth + 1, loops, block), operands=results, formula=formula)
        given = [" or ".join(self.text(block.results[position]) for block in node.blocks) for position in wanted]
        formulas = {node.outputs[position]: f"{text}, by the branch taken" for position, text in zip(wanted, given)}
        self._outcomes(node, where, formulas)

    def _loop(self, node: Node, where: tuple) -> None:
        (depth, loops, _), block = where, node.blocks[0]
        chains = [chain for chain in carried(node) if chain[1] in self.needed]
        head = self._add("loop", node.origin, where, node=node, operands=[chain[0] for chain in chains])
        inside = (depth + 1, (*loops, head.place), block)
        index = self.texts[block.params[0]] = block.params[0].name or "ijk"[len(loops) % 3] + "_" * (len(loops) // 3)
        params = [self._add("carried", node.origin, inside, node=node, value=chain[1]) for chain in chains]
        self._block(block, depth + 1, inside[1])
        results = [chain[2] for chain in chains]
        handed = ", ".join(f"{self.text(result)} to {param.label}" for result, param in zip(results, params))
        self._add("next", node.origin, inside, operands=results, formula=f"hand {handed}")
        for param, (start, _, result, _) in zip(params, chains):
            param.formula = f"{self.text(start)} at first, then {self.text(result)}"
        bounds = node.inputs[:BOUNDS]
        trips = f"range({range_text(bounds, [*map(self.text, bounds)])})"
        head.formula = f"for {index} in {f'reversed({trips})' if node.attrs['reverse'] else trips}"
        head.formula = "repeat" if node.attrs["endless"] else head.formula
        head.formula += f", while {self.text(block.params[1])}:" if node.attrs["guarded"] else ":"
        ends = {end: f"{self.text(result)} of the last trip" for _, _, result, end in chains if end in self.needed}
        self._outcomes(node, where, ends)
