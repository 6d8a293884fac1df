"""Arithmetic as people write it. No rewriting here changes how a result is rounded."""

import ast
import math


def _negated(node: ast.expr) -> ast.expr | None:
    """x, if the node is -x, or a product that starts with a minus sign."""
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return node.operand
    if _is(node, ast.Mult, ast.Div) and (first := _negated(node.left)):  # type: ignore[attr-defined]
        return ast.BinOp(first, node.op, node.right)  # type: ignore[attr-defined]
    return None


def _is(node: ast.expr, *operators: type) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, operators)


def _first_factor(node: ast.expr) -> ast.expr:
    return _first_factor(node.left) if _is(node, ast.Mult, ast.Div) else node  # type: ignore[attr-defined]


def _with_first(node: ast.expr, factor: ast.expr) -> ast.expr:
    if isinstance(node, ast.BinOp) and _is(node, ast.Mult, ast.Div):
        return ast.BinOp(_with_first(node.left, factor), node.op, node.right)
    return factor


def _is_exact_scale(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, int | float) and math.frexp(node.value)[0] == 0.5


def _is_signed(node: ast.expr) -> bool:
    """Booleans cannot be negated. The printer marks the operands that hold floats."""
    return getattr(node, "holds_floats", False) or (isinstance(node, ast.Constant) and type(node.value) is not bool)


def _column(node: ast.expr) -> ast.expr | None:
    """a for a[:, None], and a[t] for a[t, :, None]."""
    if not isinstance(node, ast.Subscript) or not isinstance(node.slice, ast.Tuple):
        return None
    *first, whole, new = node.slice.elts
    if not isinstance(whole, ast.Slice) or ast.unparse(new) != "None":
        return None
    if any(isinstance(item, ast.Slice) or ast.unparse(item) == "None" for item in first):
        return None
    kept = first if ast.unparse(whole) == ":" else [*first, whole]
    return ast.Subscript(node.value, kept[0] if len(kept) == 1 else ast.Tuple(kept)) if kept else node.value


def outer(product: ast.expr, column_is_second: bool, numpy: str) -> ast.expr:
    """For a column times a vector."""
    assert isinstance(product, ast.BinOp)
    one, other = (product.right, product.left) if column_is_second else (product.left, product.right)
    if column := _column(one):
        return ast.Call(ast.Attribute(ast.Name(numpy), "outer"), [column, other], [])
    return product


def flattened(node: ast.expr) -> ast.expr:
    """a or (b or c) as a or b or c."""
    if isinstance(node, ast.BoolOp):
        is_alike = [isinstance(part, ast.BoolOp) and type(part.op) is type(node.op) for part in node.values]
        parts = (part.values if alike else [part] for part, alike in zip(node.values, is_alike))  # type: ignore[attr-defined]
        return ast.BoolOp(node.op, [value for part in parts for value in part])
    return node


def tidied(node: ast.expr) -> ast.expr:
    """One step of float arithmetic, whose operands are tidy already."""
    if isinstance(node, ast.UnaryOp) and (positive := _negated(node.operand)) and _is_signed(node.operand):
        return positive
    if isinstance(node, ast.BinOp) and (positive := _negated(node.right)) and _is_signed(node.right):
        if _is(node, ast.Add, ast.Sub):  # a + -b is a - b
            return ast.BinOp(node.left, ast.Sub() if _is(node, ast.Add) else ast.Add(), positive)
        if _is(node, ast.Mult) and _is_signed(node.left) and not isinstance(positive, ast.Constant):
            return tidied(ast.UnaryOp(ast.USub(), ast.BinOp(node.left, node.op, positive)))
    if isinstance(node, ast.BinOp) and _is(node, ast.Add) and _is_signed(node.left) and _is_signed(node.right):
        if (positive := _negated(node.left)) and not isinstance(_first_factor(positive), ast.Constant):
            return ast.BinOp(node.right, ast.Sub(), positive)
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub) and _is(node.operand, ast.Mult, ast.Div):
        first = _first_factor(node.operand)
        if _is_signed(first) and not _negated(first):  # -(a * b) is -a * b
            return _with_first(node.operand, ast.UnaryOp(ast.USub(), first))
    if isinstance(node, ast.BinOp) and _is(node, ast.Mult) and _is(node.right, ast.Mult, ast.Div):
        scale, first = node.left, _first_factor(node.right)
        is_number = isinstance(_negated(first) or first, ast.Constant)
        if _is_exact_scale(scale) and _is_signed(first) and not is_number:  # 2 * (a * b) is 2 * a * b
            return _with_first(node.right, ast.BinOp(scale, ast.Mult(), first))
    return node


def augmented(statement: ast.stmt) -> ast.stmt:
    """x += -y as x -= y, and x += -y - z as x -= y + z."""
    if not isinstance(statement, ast.AugAssign) or not isinstance(statement.op, ast.Add):
        return statement
    value = statement.value
    positive = _negated(value)
    if isinstance(value, ast.BinOp) and _is(value, ast.Sub) and (first := _negated(value.left)):
        positive = ast.BinOp(first, ast.Add(), value.right)
    return ast.AugAssign(statement.target, ast.Sub(), positive) if positive else statement


def in_place(target: ast.expr, value: ast.expr) -> ast.stmt | None:
    """x = x + y as x += y."""
    if isinstance(value, ast.BinOp) and _is(value, ast.Add, ast.Sub, ast.Mult, ast.Div):
        if isinstance(value.left, type(target)) and ast.unparse(value.left) == ast.unparse(target):
            return augmented(ast.AugAssign(target, value.op, value.right))  # type: ignore[arg-type]
    return None
