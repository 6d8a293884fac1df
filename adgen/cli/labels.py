"""Names for the parameters, from how the user's function takes them apart."""

import ast
import inspect
import textwrap
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np


def parameter_names(
    function: Callable, shapes: Mapping[str, tuple[int, ...]], columns: Mapping[str, Sequence[str]]
) -> list[str]:
    """`shapes` has the arguments that hold parameters, and `columns` the columns of each matrix of data."""
    plain = [
        f"{name}{list(index) or ''}".replace(" ", "") for name, shape in shapes.items() for index in np.ndindex(shape)
    ]
    try:
        body = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    except (OSError, TypeError, SyntaxError):
        return plain
    found = [
        label
        for name, shape in shapes.items()
        for label in (_Labels(name, shape[0], columns).read(body) if len(shape) == 1 else [None] * int(np.prod(shape)))
    ]
    return [
        label if label and found.count(label) == 1 and label not in plain else usual
        for label, usual in zip(found, plain)
    ]


class _Labels:
    """Only a plain copy lends its name: after `sigma = np.exp(theta[1])`, the parameter is not sigma."""

    def __init__(self, argument: str, count: int, columns: Mapping[str, Sequence[str]]) -> None:
        self.parts, self.columns = {argument: list(range(count))}, columns
        self.labels: list[str | None] = [None] * count

    def read(self, function: ast.AST) -> list[str | None]:
        stores = [
            node.id for node in ast.walk(function) if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        ]
        if not set(stores).isdisjoint(self.parts):
            return self.labels
        self.reassigned = {name for name in stores if stores.count(name) > 1}
        for statement in getattr(function, "body", []):
            if isinstance(statement, ast.Assign):
                self._assign(statement.targets[0], statement.value)
        for node in ast.walk(function):
            if isinstance(node, ast.BinOp) and isinstance(node.op, ast.MatMult) and isinstance(node.left, ast.Name):
                positions, names = self._positions(node.right), self.columns.get(node.left.id, ())
                if isinstance(positions, list) and len(positions) == len(names) and node.left.id not in stores:
                    for position, name in zip(positions, names):
                        self.labels[position] = "Intercept" if name == "1" else name
        return self.labels

    def _positions(self, node: ast.expr) -> list[int] | int | None:
        if isinstance(node, ast.Name):
            return self.parts.get(node.id)
        if not isinstance(node, ast.Subscript) or not isinstance(whole := self._positions(node.value), list):
            return None
        try:
            if not isinstance(index := node.slice, ast.Slice):
                return whole[ast.literal_eval(index)]
            ends: list[Any] = [end and ast.literal_eval(end) for end in (index.lower, index.upper, index.step)]
            return whole[slice(*ends)]
        except (ValueError, TypeError, IndexError):
            return None

    def _assign(self, target: ast.expr, value: ast.expr) -> None:
        positions = self._positions(value)
        if isinstance(target, ast.Name):
            self._name(target, positions)
        elif isinstance(target, ast.Tuple | ast.List):
            if isinstance(value, ast.Tuple) and len(value.elts) == len(target.elts):
                for pair in zip(target.elts, value.elts):
                    self._assign(*pair)
            elif isinstance(positions, list) and len(positions) == len(target.elts):
                for part, position in zip(target.elts, positions):
                    self._name(part, position)

    def _name(self, target: ast.expr, positions: list[int] | int | None) -> None:
        if not isinstance(target, ast.Name) or target.id in self.reassigned or target.id == "_":
            return
        if isinstance(positions, int):
            self.labels[positions] = target.id
        elif positions:
            self.parts[target.id] = positions
            for index, position in enumerate(positions):
                self.labels[position] = f"{target.id}[{index}]"
