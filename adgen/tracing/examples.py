"""The values that a tape takes on the example. They tell the types that data-only code returns, and nothing else."""

import contextlib
import copy
import io
from collections.abc import Callable, Iterable, Sequence
from itertools import count
from operator import length_hint
from typing import Any

from adgen import templates
from adgen.ops.evaluate import evaluate_source, is_expression, modules_for
from adgen.ops.host import FROZEN, Global
from adgen.tape import Block, Node, Value
from adgen.tape.control import BOUNDS, IF, LOOP, PROBE
from adgen.tape.nodes import reads

# Trips of a loop at which data-only code inside it is tried, as shares of the way through.
TRIALS = (0.0, 1.0, *(odd / 2**level for level in range(1, 7) for odd in range(1, 2**level, 2)))
_COPIED_EACH_TIME = 2000


def namespace_of(names: Iterable[Global], namespace: dict[str, Any] | None = None) -> dict[str, Any]:
    namespace = {} if namespace is None else namespace
    for name in names:
        if name.name not in namespace:
            namespace[name.name] = name.value
            namespace_of(name.needs, namespace)
            if not name.is_data:
                namespace |= modules_for(templates.names_in(name.source or ""))
                exec(name.import_line or name.source or "", namespace)
    return namespace


def run_source(source: str, inputs: Sequence[Any], names: Iterable[Global]) -> Any:
    with contextlib.redirect_stdout(io.StringIO()):
        return evaluate_source(source, inputs, namespace_of(names))


class Interpreter:
    """Runs a tape step by step."""

    def __init__(self, values: dict[Value, Any]) -> None:
        self.values = values
        self._owned: dict[int, Any] = {}

    def get(self, values: Iterable[Value]) -> list[Any]:
        return [value.literal if value.is_literal else self.values[value] for value in values]

    def block(self, block: Block, arguments: Sequence[Any] = ()) -> list[Any]:
        self.values.update(zip(block.params, arguments))
        for node in block.nodes:
            self.run(node)
        return self.get(block.results)

    def run(self, node: Node) -> None:
        self.values.update(zip(node.outputs, self._outputs(node, self.get(node.inputs))))

    def _outputs(self, node: Node, inputs: list[Any]) -> Sequence[Any]:
        if node.op is IF:
            return self.block(node.blocks[0 if inputs[0] else 1])
        if node.op is LOOP:
            carried, trips = inputs[BOUNDS:], range(*inputs[:BOUNDS])
            for index in count() if node.attrs["endless"] else trips[::-1] if node.attrs["reverse"] else trips:
                if node.attrs["guarded"] and not carried[0]:
                    break
                carried = self.block(node.blocks[0], [index, *carried])
            return carried
        if node.op is PROBE:
            try:
                self.block(node.blocks[0])
            except node.attrs["errors"]:
                return [False]
            return [True]
        if node.op is FROZEN:
            return [node.attrs["names"][0].value]
        return self._step(node, inputs)

    def _step(self, node: Node, inputs: list[Any]) -> Sequence[Any]:
        source, overwritten = node.op.python(node), node.op.overwrites(node)
        for position in overwritten.values():
            inputs[position] = self._writable(inputs[position])
        result = run_source(source, inputs, node.attrs.get("names", ()))
        if is_expression(source) and not overwritten:
            return [result] if len(node.outputs) == 1 else list(result or () if not node.outputs else result)
        outputs = range(len(node.outputs))
        return [inputs[overwritten[k]] if k in overwritten else result[f"_r{k}"] for k in outputs]

    def _writable(self, target: Any) -> Any:
        # Copying a long array at every step would take quadratic time; only types are learnt from the result.
        is_sparse = hasattr(type(target), "tocsr")  # it has no len(), and is slow to copy
        if id(target) not in self._owned or not (is_sparse or length_hint(target) >= _COPIED_EACH_TIME):
            target = list(target) if isinstance(target, list) and _is_flat(target) else copy.deepcopy(target)
            self._owned = {**dict(list(self._owned.items())[-16:]), id(target): target}
        return target


def _is_flat(items: list) -> bool:
    return not items or not isinstance(items[0], list | dict | set)


class Examples:
    """Computes each value only when it is asked for."""

    def __init__(self) -> None:
        self.given: dict[Value, Any] = {}
        self.derived: dict[Value, Callable[[float], Any]] = {}  # the variables of open loops, at a trial
        self._known: dict[float, dict[Value, Any]] = {}

    def of(self, value: Value, trial: float = 0.0) -> Any:
        if value.is_literal:
            return value.literal
        known, pending = self._known.setdefault(trial, {}), [value]
        while pending:
            wanted = pending[-1]
            if wanted in self.given:
                known[wanted] = self.given[wanted]
            elif wanted not in known and wanted in self.derived:
                known[wanted] = self.derived[wanted](trial)
            elif wanted not in known:
                assert wanted.node, "a value has no example"
                if missing := [source for source in reads(wanted.node) if source not in known]:
                    pending += missing
                    continue
                Interpreter(known).run(wanted.node)
                if wanted.block and not wanted.block.depth:
                    self.given.update(
                        (output, known[output]) for output in wanted.node.outputs
                    )  # the same at every trial
            pending.pop()
        return known[value]

    def remember(self, value: Value, trial: float, example: Any) -> None:
        (self._known.setdefault(trial, {}) if value.block and value.block.depth else self.given)[value] = example

    def any_of(self, value: Value) -> Any:
        """Its value at the first trial that gives one, other than None."""
        for trial in TRIALS:
            with contextlib.suppress(Exception):
                if (example := self.of(value, trial)) is not None:
                    return example
        return self.of(value)
