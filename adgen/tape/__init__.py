"""The tape: Fischer's characterizing sequence, with arrays, loops and branches."""

from adgen.tape.builder import Builder, current
from adgen.tape.nodes import REGISTRY, Block, Node, Value, literal
from adgen.tape.op import Contribution, Discrete, Lanes, Maybe, Op
from adgen.tape.types import BOOL, FLOAT, INT, OBJECT, Dim, Shape, Size, Type, TypeMismatch

__all__ = [
    "BOOL", "FLOAT", "INT", "OBJECT", "REGISTRY", "Block", "Builder", "Contribution", "Dim", "Discrete", "Lanes",
    "Maybe", "Node", "Op", "Shape", "Size", "Type", "TypeMismatch", "Value", "current", "literal",
]  # fmt: skip
