"""The syntax of errors: what `raise` and `assert` throw, and what `except` takes."""

import ast

from adgen.tracing import errors, expressions, flow
from adgen.tracing.frames import Frame


def run_raise(frame: Frame, node: ast.Raise) -> None:
    made = node.exc
    kind = expressions.evaluate(frame, made.func if isinstance(made, ast.Call) else made)
    if isinstance(kind, errors.Error):
        errors.fail(kind.type, kind.message)
    if not isinstance(kind, type):
        errors.fail(RuntimeError, "an error was raised again")
    errors.fail(kind, _message(made.args[0]) if isinstance(made, ast.Call) and made.args else "")


def _message(node: ast.expr | None) -> str:
    """A message as it is written: the values in it are not computed."""
    if isinstance(node, ast.JoinedStr):
        return "".join(_message(part) for part in node.values)
    if isinstance(node, ast.FormattedValue):
        return f"<{ast.unparse(node.value)}>"
    return "" if node is None else str(node.value) if isinstance(node, ast.Constant) else ast.unparse(node)


def run_assert(frame: Frame, node: ast.Assert) -> None:
    message = _message(node.msg) or ast.unparse(node.test)
    flow.branch(~expressions.condition(frame, node.test), lambda: errors.fail(AssertionError, message), list)


def caught_by(frame: Frame, handler: ast.ExceptHandler) -> tuple[type[Exception], ...]:
    kinds = expressions.evaluate(frame, handler.type) or Exception
    return tuple(
        kind if issubclass(kind, Exception) else Exception for kind in (kinds if isinstance(kinds, tuple) else [kinds])
    )
