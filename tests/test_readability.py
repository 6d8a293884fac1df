"""What generated code looks like, and that the steps which make it look so change no result."""

import ast
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from support import THETA, Y, check

from adgen.compiler import generate

FOLDER = Path(__file__).resolve().parent.parent / "generated"
DERIVATIVES = ("value", "value_and_gradient", "value_gradient_hessian", "hvp")
X = np.cos(np.arange(15.0)).reshape(5, 3)


def garch(theta, y):
    mu, alpha, beta = theta
    e = y - mu
    variance = np.ones(len(y))
    for t in range(1, len(y)):
        variance[t] = 0.1 + alpha**2 * e[t - 1] ** 2 + beta * variance[t - 1]
    return 0.5 * np.sum(np.log(variance) + e**2 / variance)


def logit(beta, X, y):
    p = 1 / (1 + np.exp(-(X @ beta)))
    return -np.sum(y * np.log(p) + (1 - y) * np.log(1 - p)) / len(y)


def source_of(function, *example, mode="reverse"):
    return generate(function, example, mode=mode, backend="numpy").files[".py"].decode()


SOURCES = {path.stem: path.read_text for path in sorted(FOLDER.glob("*_ad.py"))} | {
    "garch": lambda: source_of(garch, THETA, Y),
    "logit": lambda: source_of(logit, THETA, X, Y),
    "logit_forward": lambda: source_of(logit, THETA, X, Y, mode="forward"),
}


def names(tree, context):
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name) and isinstance(node.ctx, context)}


def is_idle(node):
    """Adds 0, or multiplies or divides by 1."""
    if isinstance(node, ast.BinOp | ast.AugAssign):
        neutral = {ast.Add: 0, ast.Sub: 0, ast.Mult: 1, ast.Div: 1, ast.Pow: 1}.get(type(node.op), "none")
        operands = [node.right if isinstance(node, ast.BinOp) else node.value]
        operands += [node.left] if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Mult) else []
        return any(isinstance(one, ast.Constant) and one.value == neutral for one in operands)
    return False


@pytest.mark.parametrize("name", SOURCES)
def test_a_module_has_nothing_idle_numbered_or_oddly_broken(name):
    source = SOURCES[name]()
    module = ast.parse(source)
    definitions = [node for node in module.body if isinstance(node, ast.FunctionDef | ast.ClassDef)]
    for helper in (node for node in definitions if node.name.startswith("_")):
        assert any(helper.name in names(other, ast.Load) for other in module.body if other is not helper), helper.name
    for function in (node for node in definitions if node.name in DERIVATIVES):
        lines = source.splitlines()[function.body[0].end_lineno : function.end_lineno]
        code = "\n".join(line for line in lines if not line.lstrip().startswith("#"))
        assert names(function, ast.Store) - {"_"} <= names(function, ast.Load)
        assert not [ast.unparse(node) for node in ast.walk(function) if is_idle(node)]
        assert not [one for one in names(function, ast.Store) if re.search(r"_[2-9](_|$)", one)]
        assert not re.findall(r".*(?:_sum_to|reshape|None\]\[|\+ -|- -|\[$).*", code, re.MULTILINE)
        assert max(map(len, code.splitlines())) <= 120


def test_forward_mode_reads_as_fischers_tables():
    rational, library = ((FOLDER / f"fischer_{name}_ad.py").read_text() for name in ("rational", "library"))
    assert "result_G = (x2 * x1_G + x1 * x2_G - result * x3_G) / x3" in rational
    assert "np.outer(x1_G, x2_G) + np.outer(x2_G, x1_G) - np.outer(x3_G, result_G)" in rational
    assert re.search(r"log_x2 = .*\n +log_x2_G = x2_G / x2\n +log_x2_H = ", library)


def test_data_that_get_one_length_may_have_a_single_row():
    trials = [(THETA, X[:1], Y), (THETA, X, Y[:1]), (THETA, X[:1], Y[:1])]
    inner = check(logit, THETA, X, Y, builds=["reverse/numpy"], trials=trials)
    assert hasattr(inner, "_same_length")

    def outer(theta, X, y):
        return inner.value(theta, X, y * theta[0])

    check(outer, THETA, X, Y, builds=["reverse/numpy"], trials=trials)


def test_lengths_that_cannot_broadcast_are_an_error():
    triple = runpy.run_path(str(FOLDER / "judge_ad.py"))["value_gradient_hessian"]
    with pytest.raises(ValueError, match="could not be broadcast"):
        triple(THETA, Y, Y[:3], Y[:1])


def sums_before_the_meeting(theta, x, y):
    z = np.exp(theta[0] * x)
    return np.sum(z * y) * np.sum(z)


def sums_the_data_too(theta, x, y):
    return np.sum(np.exp(theta[0] * x + y)) + np.sum(np.exp(theta[1] * y)) + y[-1]


def meets_only_in_a_branch(theta, x, y):
    z = np.exp(theta[0] * x)
    return np.sum(z * y) if theta[1] < 0 else theta[2] ** 2


@pytest.mark.parametrize("function", [sums_before_the_meeting, sums_the_data_too, meets_only_in_a_branch])
def test_data_keep_their_length_where_it_counts(function):
    trials = [(THETA, Y[:1], Y), (THETA, Y, Y[:1])]
    trials += [(np.abs(THETA), Y, Y[:3])] if function is meets_only_in_a_branch else []
    check(function, THETA, Y, Y, builds=["reverse/numpy"], trials=trials)


def keeps_an_earlier_sum(theta, y):
    total, seen = np.zeros(3), np.zeros(3)
    for entry in y:
        seen = seen + np.tanh(total)
        before, first = total, total[:2]
        total = total + entry * theta
        seen = seen + before * total + np.sum(first)
    return np.sum(seen)


def reads_an_entry_again(theta, y):
    h = theta[0] * y
    for t in range(1, len(y)):
        h[t] = np.tanh(theta[1] * h[t - 1] + h[t]) + theta[2] * h[-1]
    return np.sum(h**2)


@pytest.mark.parametrize("function", [keeps_an_earlier_sum, reads_an_entry_again])
def test_what_is_still_read_is_neither_overwritten_nor_dropped(function):
    check(function, THETA, Y, step=5e-4)
