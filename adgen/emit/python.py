"""The body of a Python function, from its tape."""

import ast
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from adgen.emit import idioms, syntax
from adgen.emit.accumulators import Accumulators
from adgen.emit.inlining import Inlining
from adgen.emit.names import Glossary, Names
from adgen.emit.ownership import with_copies
from adgen.errors import Origin
from adgen.ops.evaluate import is_expression
from adgen.ops.host import Global, error_name
from adgen.ops.sizes import range_text
from adgen.tape import Block, Node, Value
from adgen.tape.control import BOUNDS, IF, LOOP, PROBE, carried
from adgen.tape.flow import live_after
from adgen.text import one_line

_COMMENT_WIDTH = 100
_CHAINED = 3  # further names in a = b = 0.0


@dataclass
class Environment:
    """The module around the functions, and what they need of it."""

    arguments: frozenset[str]
    is_taken: Callable[[str], bool]
    glossary: Glossary = field(default_factory=Glossary)
    respellings: dict[str, str] = field(default_factory=dict)
    globals: dict[Global, None] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)  # for globals that an argument hides
    constants: dict[Value, str] = field(default_factory=dict)  # the user's named numbers

    def name(self, name: str) -> str:
        """How a function reaches a global."""
        name = self.respellings.get(name, name)
        if name in self.arguments:
            alias = f"_{name}"
            while alias in self.arguments:
                alias += "_"
            return self.aliases.setdefault(name, alias)
        return name

    def constant(self, value: Value) -> str:
        assert value.name
        if "." in value.name:
            return self.name("np") + value.name[len("np") :]
        if value not in self.constants:
            name = value.name
            while self.is_taken(name) or name in self.arguments or name in self.constants.values():
                name += "_"
            self.constants[value] = name
        return self.constants[value]


def comment_for(origin: Origin, main_file: str | None) -> str:
    text = one_line(origin.text)
    text = text if len(text) <= _COMMENT_WIDTH else text[: _COMMENT_WIDTH - 3] + "..."
    if not origin.line:
        return text
    return f"line {origin.line}: {text}" if origin.file == main_file else f"{origin.file}, line {origin.line}: {text}"


class Printer:
    """`comments` is "backward" to tie a backward sweep to the source, "all" to tie every line, or None."""

    def __init__(
        self,
        block: Block,
        environment: Environment,
        comments: str | None,
        main_file: str | None,
        fresh_results: bool = True,
    ):
        owned = with_copies(block, fresh_results)
        self.top, self.environment, self.comments, self.main_file = owned.block, environment, comments, main_file
        self.inlining = Inlining(owned, is_forward=comments == "all" and len(block.results) > 1)
        self.accumulators = Accumulators(self.top, self.inlining)
        self.lines: list[str] = []
        self.depth = 1
        self.origin: Origin | None = None
        self.is_backward = False
        reserved = {"range", "reversed", "np", "len"}
        values = [*block.params]
        for node in self.top.walk():
            values += [*node.outputs, *(param for inner in node.blocks for param in inner.params)]
            environment.globals.update(dict.fromkeys(node.attrs.get("names", ())))
            reserved |= {error_name(error) for error in node.attrs.get("errors", ())}
            reserved |= set() if node.blocks else syntax.parsed(node.op.python(node))[2]
            literals = [*node.inputs, *(value for inner in node.blocks for value in inner.results)]
            reserved |= {environment.constant(value) for value in literals if value.is_literal and value.name}
        reserved |= {environment.constant(value) for value in block.results if value.is_literal and value.name}
        reserved = {f"_{name}" if name in environment.arguments else name for name in reserved}
        reserved |= set(environment.respellings.values())
        self.names = Names(self.top, environment.glossary, reserved, (one.name for one in values), comments == "all")
        self.wishes: dict[Value, str] = {}
        for node in self.top.walk():
            later = [(start, param) for start, param, _, _ in carried(node)] if node.op is LOOP else []
            later += [
                (node.inputs[position], node.outputs[output]) for output, position in node.op.overwrites(node).items()
            ]
            self.names.becomes.update((old, new) for old, new in later if not old.is_literal)
        self.has_begun = comments != "backward"
        self.live = self._liveness()

    def _liveness(self) -> dict[Node, set]:
        inlining, results = self.inlining, self.top.results
        self.top.results = inlining.leaves(results)
        table = live_after(self.top, lambda node: [] if self._is_inlined(node) else inlining.leaves(node.inputs))
        self.top.results = results
        return table

    def _is_inlined(self, node: Node) -> bool:
        return bool(node.outputs) and node.output in self.inlining.nodes

    def line(self, text: str) -> None:
        self.lines += ["    " * self.depth + part if part else "" for part in text.split("\n")]

    def expression(self, value: Value) -> ast.expr:
        if value.is_literal:
            return (
                ast.Name(self.environment.constant(value))
                if value.name
                else syntax.number(value.literal, self._numpy(value))
            )
        node = self.inlining.nodes.get(value)
        tree = self._formula(node) if node else ast.Name(self.names.of[value])
        tree.holds_floats = value.kind == "float"  # type: ignore[attr-defined]
        return tree

    def _formula(self, node: Node) -> ast.expr:
        tree = self._spelled(node)[0].value  # type: ignore[attr-defined]
        if node.op.name not in ("add", "subtract", "multiply", "negative") or node.output.kind != "float":
            return idioms.flattened(tree)
        if node.op.name == "multiply" and self._is_outer(node):
            tree = idioms.outer(tree, node.inputs[1].rank == 2, self.environment.name("np"))
        return idioms.tidied(tree)

    def _is_outer(self, node: Node) -> bool:
        """Whether a derivative multiplies a column by a vector."""
        vector, column = sorted([node.inputs[0], node.inputs[-1]], key=lambda value: value.rank)
        is_column = column.rank == 2 and column.shape[1] == 1 and column.made_by("getitem")
        is_derived = bool(is_column) and any(leaf.descent[1] for leaf in self.inlining.leaves(node.inputs))
        return vector.rank == 1 and is_derived and column in self.inlining.nodes

    def _numpy(self, value: Value) -> str:
        return self.environment.name("np") if value.literal - value.literal != 0 else ""

    def text(self, value: Value) -> str:
        return ast.unparse(self.expression(value))

    def _spelled(self, node: Node) -> list[ast.stmt]:
        body, bound, _ = syntax.parsed(node.op.python(node))
        in_use = {*self.names.of.values(), *self.names.reserved, *self.names.users} if bound else set()

        def replace(name: str) -> ast.expr:
            if syntax.PLACEHOLDER.fullmatch(name):
                is_output = name.startswith("_r")
                return (
                    ast.Name(self.names.of[node.outputs[int(name[2:])]])
                    if is_output
                    else self.expression(node.inputs[int(name[1:])])
                )
            if name not in bound:
                return ast.Name(self.environment.name(name))
            while name in in_use:
                name += "_"
            return ast.Name(name)

        return syntax.substituted(body, replace)

    def _comment(self, node: Node) -> None:
        if not self.has_begun and node.op.name not in ("conform", "unpack", "size") and node.outputs:
            self.line("\n# Forward sweep" if not node.backward else "")
            self.has_begun = True
        if self.comments == "backward" and node.backward and not self.is_backward:
            self.line("\n# Backward sweep: r_bar is d result / dr")
            self.is_backward, self.origin = True, None
        is_tied = self.comments == "all" or (self.comments and node.backward)
        is_new = node.origin and node.origin != self.origin and not node.origin.text.startswith("def ")
        if is_tied and node.origin and is_new and node.op.name not in ("conform", "size"):
            self.line(f"# {comment_for(node.origin, self.main_file)}")
            self.origin = node.origin

    def statements(self, nodes: Sequence[Node]) -> None:
        for node in nodes:
            if not self._is_inlined(node):
                self._comment(node)
                {IF: self._branch, LOOP: self._loop, PROBE: self._probe}.get(node.op, self._step)(node)

    def _define(self, outputs: Sequence[Value], taken: set[str]) -> list[str]:
        names = []
        for output in outputs:
            is_read = self.inlining.is_read(output)
            if is_read:
                taken = taken | {self.names.choose(output, taken, self.wishes.get(output))}
            else:
                self.names.of[output] = "_" if "_" not in taken else self.names.choose(output, taken)
            names.append(self.names.of[output])
        return names

    def _step(self, node: Node) -> None:
        taken, overwritten = self.names.taken(self.live[node] - set(node.outputs)), node.op.overwrites(node)
        for output, position in overwritten.items():
            self.names.of[node.outputs[output]] = self.names.of[node.inputs[position]]
        if is_expression(node.op.python(node)):
            value = self._formula(node)
            if overwritten or not any(map(self.inlining.is_read, node.outputs)):
                return self.line(ast.unparse(value))
            targets = ", ".join(self._define(node.outputs, taken))
            update = idioms.in_place(ast.Name(targets), value)
            if update and (node.output.type.is_scalar or self._accumulates(node)):
                return self.line(ast.unparse(update))
            return self.line(f"{targets} = {ast.unparse(value)}")
        taken |= self.names.taken(self.inlining.leaves(node.inputs))
        self._define([output for position, output in enumerate(node.outputs) if position not in overwritten], taken)
        for statement in self._spelled(node):
            if node.op.name == "setitem" or (node.op.name == "set_list_item" and node.inputs[1].type.is_scalar):
                statement = idioms.in_place(statement.targets[0], statement.value) or statement  # type: ignore[attr-defined]
            self.line(ast.unparse(idioms.augmented(statement) if node.op.name == "add_at" else statement))
        return None

    def _accumulates(self, node: Node) -> bool:
        return node.inputs[0] not in self.inlining.nodes and self.accumulators.may_overwrite(node, self.live[node])

    def _assign(self, names: Sequence[str], values: Sequence[Value]) -> None:
        """All at once, as a tuple assignment does."""
        moves = {
            name: self.text(value) for name, value in zip(names, values) if name != "_" and name != self.text(value)
        }
        while free := next((name for name in moves if name not in moves.values()), None):
            text = moves.pop(free)
            alike = [name for name in moves if text == moves[name] == "0.0" and name not in moves.values()][:_CHAINED]
            self.line(" = ".join([free, *alike, text]))
            moves = {name: source for name, source in moves.items() if name not in alike}
        if moves:
            self.line(f"{', '.join(moves)} = {', '.join(moves.values())}")

    def _wish(self, block: Block, names: Sequence[str]) -> None:
        """A result is best computed straight into the variable that it ends in."""
        for value, name in zip(block.results, names):
            if name != "_" and not value.is_literal and value not in self.names.of:
                self.wishes.setdefault(value, name)

    def _indented(self, action: Callable[..., object], *args: object) -> list[str]:
        outer, self.lines, self.depth = self.lines, [], self.depth + 1
        action(*args)
        inner, self.lines, self.depth = self.lines, outer, self.depth - 1
        return inner

    def _suite(self, header: str, body: list[str]) -> None:
        self.line(header)
        has_code = any(line.strip() and not line.strip().startswith("#") for line in body)
        self.lines += body if has_code else ["    " * (self.depth + 1) + "pass"]

    def _variable_of(self, value: Value) -> str | None:
        """The variable that a value is in, or will be in once its updates in place are made."""
        if value in self.names.of or not value.node or value not in value.node.outputs:
            return self.names.of.get(value)
        position = value.node.op.overwrites(value.node).get(value.node.outputs.index(value))
        return None if position is None else self._variable_of(value.node.inputs[position])

    def _branch(self, node: Node) -> None:
        test = self.expression(node.inputs[0])
        for position, output in enumerate(node.outputs):
            # A variable that one side leaves as it is keeps its name.
            kept = [name for block in node.blocks if (name := self._variable_of(block.results[position]))]
            if kept and output.name in (None, *(block.results[position].name for block in node.blocks)):
                self.wishes.setdefault(output, kept[0])
        names = self._define(node.outputs, self.names.taken(self.live[node] - set(node.outputs)))

        def side(block: Block) -> None:
            self._wish(block, names)
            self.statements(block.nodes)
            self._assign(names, block.results)

        origin = self.origin
        first, second = (self._indented(side, block) for block in node.blocks)
        if not first:
            test, first, second = syntax.negation(test), second, first
        if first:
            self._suite(f"if {ast.unparse(test)}:", first)
        self._else(second)
        self.origin = origin if self.origin is origin else None

    def _else(self, body: list[str]) -> None:
        indent = "    " * (self.depth + 1)
        heads = [line[len(indent) :] for line in body if line and not line.startswith(indent + " ")]
        if heads and heads[0].startswith("if ") and all(head.startswith(("elif ", "else:")) for head in heads[1:]):
            self.line("el" + heads[0])
            self.lines += [line[4:] for line in body[1:]]
        elif body:
            self._suite("else:", body)

    def _item_of(self, loop: Node) -> Node | None:
        """The step `item = array[i]`, where the loop can be written `for item in array`."""
        (start, stop, step), block = loop.inputs[:BOUNDS], loop.blocks[0]
        readers = self.inlining.readers(block.params[0])
        item = readers[0] if len(readers) == 1 else None
        first = next(
            (node for node in block.nodes if not self._is_inlined(node) and node.op.name not in ("append", "pop")), None
        )
        if item is None or item is not first or item.attrs.get("index") != ("int",) or item.op.name != "getitem":
            return None
        array = item.inputs[0]
        is_whole = (
            start.literal == 0
            and step.literal == 1
            and array.shape[0] == (stop.literal if stop.is_literal else stop.size)
        )
        is_at_hand = array in block.free_values() and array in self.names.of and item.output not in self.inlining.nodes
        return item if is_whole and is_at_hand else None

    def _loop(self, node: Node) -> None:
        block, chains = node.blocks[0], carried(node)
        bounds = self.inlining.leaves(node.inputs[:BOUNDS])
        inside = [leaf for value in block.free_values() for leaf in self.inlining.leaves([value])]
        taken = self.names.taken({*self.live[node], *inside, *bounds} - set(node.outputs))
        names = []
        for start, param, _, output in chains:
            is_same = start.name == param.name or not param.name
            wish = self.names.of.get(start) if is_same and self.names.of.get(start) not in taken else None
            names.append(self.names.choose(param, taken, wish or self.wishes.get(output)))
            self.names.of[output] = names[-1]
            taken.add(names[-1])
        self._assign(names, node.inputs[BOUNDS:])
        item = self._item_of(node)
        (index,) = self._define(item.outputs if item else block.params[:1], taken)

        def body() -> None:
            checks_first = node.attrs["guarded"] and not node.attrs["endless"] and chains[0][0].literal is not True
            if checks_first:
                self.line(f"if not {names[0]}:\n    break")
            self._wish(block, names)
            self.statements([step for step in block.nodes if step is not item])
            self._assign(names, block.results)
            if node.attrs["guarded"] and not node.attrs["endless"] and not checks_first:
                self.line(f"if not {names[0]}:\n    break")

        limits = range_text(node.inputs[:BOUNDS], [*map(self.text, node.inputs[:BOUNDS])])
        trips = f"{self.environment.name('range')}({limits})"
        trips = self.text(item.inputs[0]) if item else trips
        trips = f"{self.environment.name('reversed')}({trips})" if node.attrs["reverse"] else trips
        header = f"for {index} in {trips}:"
        if node.attrs["endless"]:
            header = f"while {names[0] if node.attrs['guarded'] else True}:"
        self._suite(header, self._indented(body))
        self.origin = None

    def _probe(self, node: Node) -> None:
        (name,) = self._define(node.outputs, self.names.taken(self.live[node] - set(node.outputs)))
        self._suite(
            "try:",
            [*self._indented(self.statements, node.blocks[0].nodes), *self._indented(self.line, f"{name} = True")],
        )
        errors = dict.fromkeys(error_name(error) for error in node.attrs["errors"])
        texts = [
            self.environment.name(head) + dot + rest for head, dot, rest in (error.partition(".") for error in errors)
        ]
        self.line(f"except {texts[0] if len(texts) == 1 else '(' + ', '.join(texts) + ')'}:\n    {name} = False")

    def _to_return(self, nodes: Sequence[Node], results: Sequence[Value], as_tuple: bool) -> None:
        last = nodes[-1] if nodes else None
        if not as_tuple:
            self.names.hints.update(zip(results, ("result", "result_G", "result_H")))
        if last and last.outputs and self.inlining.may_be_returned(last, results):
            self.inlining.nodes[last.output] = last
        if not last or last.op is not IF or not last.outputs or any(value in self.inlining.nodes for value in results):
            self.statements(nodes)
            texts = ", ".join(map(self.text, results)) + "," * (as_tuple and len(results) == 1)
            return self.line(f"return {texts or '()'}")
        self.statements(nodes[:-1])
        self.origin = None
        test, sides = self.expression(last.inputs[0]), sorted(last.blocks, key=lambda block: len(list(block.walk())))
        is_backward, has_begun = self.is_backward, self.has_begun

        def side(block: Block) -> None:
            ends, has_sweep = dict(zip(last.outputs, block.results)), any(node.backward for node in block.walk())
            self.is_backward, self.has_begun = is_backward, has_begun or not has_sweep
            self._to_return(block.nodes, [ends.get(value, value) for value in results], as_tuple)

        header = f"if {ast.unparse(test if sides[0] is last.blocks[0] else syntax.negation(test))}:"
        self._suite(header, self._indented(side, sides[0]))
        return side(sides[1])

    def body(self, params: Sequence[str], as_tuple: bool = False) -> list[str]:
        self.names.of.update(zip(self.top.params, params))
        self._to_return(self.top.nodes, self.top.results, as_tuple)
        return self.lines
