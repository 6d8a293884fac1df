"""The adjoint of h[t] = ... reads h_bar[t] and sets it to zero. In a recurrence, nothing reads that zero."""

from collections import defaultdict

from adgen.tape import Block, Node, Value
from adgen.tape.control import BOUNDS, LOOP, carried

Readers = dict[Value, list[Node | None]]  # None stands for the end of a block


def _readers(block: Block) -> Readers:
    readers: Readers = defaultdict(list)
    for node in block.walk():
        for value in node.inputs:
            readers[value].append(node)
    for inner in (block, *(inner for node in block.walk() for inner in node.blocks)):
        for value in inner.results:
            readers[value].append(None)
    return readers


def _position(node: Node | None, op: str) -> Value | None:
    """i, if the step reads or writes array[i]."""
    return node.inputs[-1] if node and node.op.name == op and node.attrs["index"] == ("int",) else None


def _unread_reset(loop: Node, param: Value, result: Value, output: Value, readers: Readers) -> Node | None:
    """The step array[t] = 0 of a loop over t that reads array[t] before it, and otherwise only adds to the array."""
    start, index = loop.inputs[0].literal, loop.blocks[0].params[0]
    for reader in readers[output]:
        position = _position(reader, "getitem")
        if position is None or not position.is_literal or not 0 <= position.literal < start:
            return None
    others = [reader for reader in readers[param] if _position(reader, "getitem") is not index]
    reset = others[0] if len(others) == 1 else None
    if not reset or _position(reset, "setitem") is not index or reset.inputs[1].literal != 0:
        return None
    version = reset.output
    while version is not result:
        update = readers[version][0] if len(readers[version]) == 1 else None
        if not update or update.op.name != "add_at" or update.inputs[0] is not version:
            return None
        version = update.output
    return reset if readers[result] == [None] and reset.output is not result else None


def drop_unread_resets(block: Block) -> None:
    """In place."""
    loops = [node for node in block.walk() if node.op is LOOP and node.backward]
    readers = _readers(block) if loops else {}
    for loop in loops:
        start, _, step = (bound.literal for bound in loop.inputs[:BOUNDS])
        if start is None or step is None or start < 0 or step < 0:
            continue  # two trips might mean the same entry
        for _, param, result, output in carried(loop):
            if param.rank and (reset := _unread_reset(loop, param, result, output, readers)):
                (update,) = readers[reset.output]
                assert update
                update.inputs[0] = param
                loop.blocks[0].nodes.remove(reset)
