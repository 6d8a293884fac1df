"""Line breaks. Black does most of it, but would break a long sum inside the brackets of its last term."""

import ast
import re
import textwrap

LINE_LENGTH = 120
_SHORT = 24
# Black drops parentheses that it has not chosen, but keeps those of a call.
_PARENTHESES = "_adgen_keeps_these_parentheses"
_NAMES_IN_A_COLUMN = re.compile(r"^    (return )?\(\n((?:        \w+,\n){4,})    \)", re.MULTILINE)


def _held_together(line: str) -> str:
    """A long statement of the printer's, with its formula marked to go between parentheses."""
    if len(line) <= LINE_LENGTH:
        return line
    text = line.lstrip()
    try:
        (statement,) = ast.parse(text).body
    except (SyntaxError, ValueError):  # a comment, or the head of a block
        return line
    value = statement.value if isinstance(statement, ast.Assign | ast.AugAssign | ast.Return) else None
    if not isinstance(value, ast.BinOp) or ast.unparse(statement) != text:
        return line
    is_mostly_brackets = isinstance(value.right, ast.Call | ast.BinOp) and len(ast.unparse(value.left)) <= _SHORT
    if is_mostly_brackets and not (isinstance(value.right, ast.BinOp) and isinstance(value.op, ast.Add | ast.Sub)):
        return line  # 0.5 * (...) is best broken in those
    statement.value = ast.Call(ast.Name(_PARENTHESES), [value], [])  # type: ignore[attr-defined]
    return line[: -len(text)] + ast.unparse(statement)


def _filled(match: re.Match) -> str:
    names = textwrap.fill(" ".join(match[2].split()), LINE_LENGTH, initial_indent=" " * 8, subsequent_indent=" " * 8)
    return f"    {match[1] or ''}(\n{names}\n    )"


def formatted(source: str) -> str:
    import black

    return black.format_str(source, mode=black.Mode(line_length=LINE_LENGTH, magic_trailing_comma=False)).rstrip()


def formatted_functions(source: str) -> str:
    """For the printer's own text, in which each statement is one line."""
    text = formatted("\n".join(map(_held_together, source.split("\n"))))
    return _NAMES_IN_A_COLUMN.sub(_filled, text.replace(f" {_PARENTHESES}(", " ("))
