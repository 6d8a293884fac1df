"""A check that a tape is well formed, so that a fault in a transformation stops it rather than mislead it."""

from adgen.tape.control import IF, LOOP, carried
from adgen.tape.nodes import Block, Value


def verify(block: Block, outer: frozenset[Value] = frozenset()) -> None:
    defined = {*outer, *block.params}

    def require_defined(values: list[Value], reader: str) -> None:
        for value in values:
            if not value.is_literal and value not in defined:
                raise AssertionError(f"{reader} reads {value!r} before it is defined")

    for node in block.nodes:
        require_defined(node.inputs, node.op.name)
        for inner in node.blocks:
            verify(inner, frozenset(defined))
        groups: list[tuple[Value, ...]] = []
        if node.op is IF:
            groups = list(zip(node.outputs, *(inner.results for inner in node.blocks), strict=True))
        elif node.op is LOOP:
            groups = list(carried(node))
        for group in groups:
            if len({(value.kind, value.rank) for value in group}) > 1:
                raise AssertionError(f"{node.op.name} joins unlike values: {group}")
        defined.update(node.outputs)
    require_defined(block.results, "the block's result")
