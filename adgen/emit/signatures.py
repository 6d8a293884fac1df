"""The signatures of a module's functions: SciPy's, with the user's own names and defaults."""

import ast
from collections.abc import Sequence
from dataclasses import replace
from inspect import Parameter

from adgen.tracing import Argument

DIRECTIONS = {"hvp": "v", "jvp": "v", "vjp": "w", "weighted_hessian": "w"}


def free_name(wanted: str, arguments: Sequence[Argument]) -> str:
    while any(argument.name == wanted for argument in arguments):
        wanted += "_"
    return wanted


def with_direction(function: str, arguments: Sequence[Argument]) -> list[Argument]:
    if function not in DIRECTIONS:
        return list(arguments)
    first = replace(arguments[0], kind=Parameter.POSITIONAL_ONLY, default=None)
    direction = Argument(free_name(DIRECTIONS[function], arguments), Parameter.POSITIONAL_ONLY, "ArrayLike")
    return [first, direction, *arguments[1:]]


def declared(arguments: Sequence[Argument]) -> str:
    parts = []
    for position, argument in enumerate(arguments):
        before = arguments[position - 1].kind if position else None
        if argument.kind is Parameter.KEYWORD_ONLY and before not in (Parameter.KEYWORD_ONLY, Parameter.VAR_POSITIONAL):
            parts.append("*")
        star = "*" * (argument.kind is Parameter.VAR_POSITIONAL)
        default = f" = {ast.unparse(ast.parse(argument.default))}" if argument.default else ""
        parts.append(f"{star}{argument.name}: {argument.annotation}{default}")
        after = arguments[position + 1].kind if position + 1 < len(arguments) else None
        if argument.kind is Parameter.POSITIONAL_ONLY and after is not Parameter.POSITIONAL_ONLY:
            parts.append("/")
    return ", ".join(parts)


def passed(arguments: Sequence[Argument], values: Sequence[str] | None = None) -> str:
    """The arguments of a call that hands on `values`, or else the arguments themselves."""
    parts = []
    for argument, value in zip(arguments, values or [argument.name for argument in arguments]):
        star = "*" * (argument.kind is Parameter.VAR_POSITIONAL and not values)
        parts.append(f"{argument.name}={value}" if argument.kind is Parameter.KEYWORD_ONLY else star + value)
    return ", ".join(parts)
