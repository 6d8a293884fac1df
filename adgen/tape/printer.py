"""A tape as a numbered sequence, with the source line of each step."""

import re

from adgen.tape.control import BOUNDS, IF, LOOP, carried
from adgen.tape.nodes import Block, Node, Value


class _Printer:
    def __init__(self) -> None:
        self.labels: dict[Value, str] = {}
        self.lines: list[str] = []
        self.origin: object = None

    def define(self, values: list[Value]) -> str:
        for value in values:
            self.labels.setdefault(value, f"v{len(self.labels) + 1}")
        return ", ".join(self.labels[value] + (f" ({value.name})" if value.name else "") for value in values)

    def text(self, value: Value) -> str:
        return value.name or repr(value.literal) if value.is_literal else self.labels[value]

    def joined(self, values: list[Value]) -> str:
        return ", ".join(map(self.text, values))

    def block(self, block: Block, indent: str) -> None:
        for node in block.nodes:
            if node.origin and node.origin != self.origin:
                self.origin = node.origin
                self.lines.append(f"{indent}# {node.origin.file}:{node.origin.line}: {node.origin.text}")
            if node.op is LOOP:
                self.loop(node, indent)
            elif node.blocks:
                self.branches(node, indent)
            else:
                self.step(node, indent)

    def step(self, node: Node, indent: str) -> None:
        try:
            spelling = " ".join(node.op.python(node).split())
            spelling = re.sub(r"\b_(\d+)\b", lambda match: self.text(node.inputs[int(match[1])]), spelling)
        except (NotImplementedError, IndexError):
            spelling = f"{node.op.name}({self.joined(node.inputs)})"
        if node.op.overwrites(node):
            spelling = f"{self.text(node.inputs[0])} after {spelling}"
        self.lines.append(f"{indent}{self.define(node.outputs)}{' = ' if node.outputs else ''}{spelling}")

    def branches(self, node: Node, indent: str) -> None:
        headers = [f"if {self.joined(node.inputs)}:", "else:"] if node.op is IF else ["try:"]
        for header, block in zip(headers, node.blocks):
            if block.nodes or block.results or header != "else:":
                self.lines.append(indent + header)
                self.block(block, indent + "    ")
                if block.results:
                    self.lines.append(f"{indent}    gives {self.joined(block.results)}")
        if node.outputs:
            source = "what the branch gives" if node.op is IF else "whether that raised no error"
            self.lines.append(f"{indent}{self.define(node.outputs)} = {source}")

    def loop(self, node: Node, indent: str) -> None:
        block = node.blocks[0]
        trips = "0, 1, ..." if node.attrs["endless"] else f"range({self.joined(node.inputs[:BOUNDS])})"
        header = f"for {self.define(block.params[:1])} in {f'reversed({trips})' if node.attrs['reverse'] else trips}"
        starts = [f"{self.define([param])} = {self.text(initial)}" for initial, param, _, _ in carried(node)]
        header += f", from {', '.join(starts)}" if starts else ""
        header += f", while {self.text(block.params[1])}" if node.attrs["guarded"] else ""
        self.lines.append(f"{indent}{header}:")
        self.block(block, indent + "    ")
        if node.outputs:
            self.lines.append(f"{indent}    carries on {self.joined(block.results)}")
            self.lines.append(f"{indent}{self.define(node.outputs)} = what the loop carries last")


def listing(name: str, block: Block) -> str:
    printer = _Printer()
    printer.lines.append(f"{name}({printer.define(block.params)}):")
    printer.block(block, "    ")
    return "\n".join([*printer.lines, f"    return {printer.text(block.results[0])}"])
