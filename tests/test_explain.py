"""The numbers, rules and text of `adgen explain`, against closed forms and against numbers that carry derivatives."""

import functools
import math
import runpy
from pathlib import Path

import jets
import numpy as np
import pytest
import scipy.sparse
import sympy
from click.testing import CliRunner
from support import function_from

import adgen
from adgen.cli import main
from adgen.explain import numbers
from adgen.explain.factors import factors_of
from adgen.explain.lesson import lesson_of
from adgen.explain.page import page_of
from adgen.explain.rules import partials
from adgen.explain.terminal import text_of
from adgen.tape import FLOAT, REGISTRY, Node, Value

EXAMPLES = Path(__file__).parent.parent / "examples"


@pytest.fixture(autouse=True)
def without_kernels(tmp_path, monkeypatch):
    monkeypatch.setenv("ADGEN_BACKEND", "numpy")
    monkeypatch.chdir(tmp_path)


def lesson(function, *example, wrt=("x",)):
    return lesson_of(function, example, wrt, Path("model.py"), is_read=False)


def explain(*words):
    return CliRunner().invoke(main, ["explain", *map(str, words)], catch_exceptions=False)


def test_fischers_example_is_his_sequence_with_its_closed_forms():
    output = explain(EXAMPLES / "fischer_library.py", "--start", "0.5,3").output
    lines = [" ".join(line.split()) for line in output.splitlines()]
    sequence = ["f1 = x[0] (x1)", "f2 = x[1] (x2)", "f3 = ln(f2)", "f4 = f1 + f3", "f5 = sin(f4)", "return f5"]
    assert [line for line in lines if line in sequence] == sequence
    sine, cosine = math.sin(0.5 + math.log(3)), math.cos(0.5 + math.log(3))
    assert f"f3 {math.log(3):.6g} 0 0 0 {cosine:.6g}" in lines
    last = lines.index(f"f5 {sine:.6g} {cosine:.6g} {-sine:.6g} {-sine / 3:.6g} 1")
    assert lines[last + 1] == f"{cosine / 3:.6g} {-sine / 3:.6g} {-(sine + cosine) / 9:.6g}"
    assert "value 3 1.0 0" in lines and "adgen takes reverse mode: one backward sweep costs less" in output


# `seen` stands for nothing when adgen reads this, and records and nudges each value when NumPy runs it on jets.
FILTER = """
import numpy as np

def shrunk(z):
    while z * z > 0.3:
        z = seen(z * 0.6 + 0.05 * np.sin(z), "z")
    return z

def objective(x, y):
    a, b = x[0], x[1]
    h = np.zeros(len(y))
    total = 0.0
    for t in range(1, len(y)):
        e = seen(y[t] - a * h[t - 1], "e")
        if y[t] < 0:
            down = seen(np.tanh(e * b), "down")
            total = total + down * e
        for k in range(t):
            part = seen(e * e / (2 + b * y[k] ** 2), "part")
            total = total + np.log(1 + part)
        h[t] = shrunk(e + b)
    return total + np.sum(h * h)
"""


def test_every_trip_of_loops_and_branches_has_its_own_triple_and_adjoint():
    x, y = np.array([0.7, 0.4]), np.array([0.3, 1.4, -0.8, 2.1, -0.2])
    source = FILTER
    for name in ("z", "e", "down", "part"):
        source = source.replace(f"{name} = seen(", f"{name} = (").replace(f', "{name}")', ")")
    visits = lesson(function_from(source), x, y).numbers.visits.values()
    names = ("z", "e", "down", "part")
    ours = [one for one in visits if one.step.name in names and " = (" in one.step.origin.text]
    # A parameter of its own, added to each value, makes the value's adjoint an entry of the gradient.
    count, found = 2 + len(ours), []

    def seen(value, name):
        found.append((name, jets.lift(value)))
        return value + jets.Jet(0, np.eye(count)[1 + len(found)], np.zeros((count, count)))

    namespace = {"np": jets._numpy_for_jets(), "seen": seen}
    exec(FILTER.replace("import numpy as np", ""), namespace)
    seeds = [jets.Jet(value, unit, np.zeros((count, count))) for value, unit in zip(x, np.eye(count))]
    result = namespace["objective"](seeds, y.tolist())
    assert [one.step.name for one in ours] == [name for name, _ in found] and len(found) > 20
    for visit, (_, jet), adjoint in zip(ours, found, result.gradient[2:]):
        got = [visit.value[()], *visit.gradient[()], *np.ravel(visit.hessian[()]), visit.adjoint[()]]
        want = [jet.value, *jet.gradient[:2], *jet.hessian[:2, :2].ravel(), adjoint]
        np.testing.assert_allclose(got, want, rtol=1e-11, atol=1e-13)
    # The arithmetic that the page shows adds up.
    checked = [(one, k) for one in visits for k in one.slope]
    assert len(checked) > 100
    for visit, k in checked:
        slopes = [slope for j, slope in visit.slope.items() if visit.step.sources[j] is visit.step.sources[k]]
        assert visit.sum[k][()] == pytest.approx(visit.before.get(k, 0) + sum(slopes) * visit.adjoint[()], rel=1e-11)


def decay(x, y):
    level = 0.0
    for observed in y:
        level = x * level + observed
    return level


def test_a_long_loop_shows_its_body_once_and_keeps_both_ends(monkeypatch):
    monkeypatch.setitem(numbers._MOST_STEPS_FOR, "Hessians", 10_000)
    taught = lesson(decay, 0.999, np.ones(3000))
    text = text_of(taught)
    assert len(text.splitlines()) < 70 and "trip 1 of 3,000" in text and "Hessians are left out" in text
    last = {one.path[0]: one for one in taught.numbers.visits.values() if one.step.kind == "carried"}
    assert 0 in last and 2999 in last and len(last) <= 200
    for trip, visit in last.items():
        assert visit.value[()] == pytest.approx((1 - 0.999**trip) / 0.001)
        assert visit.adjoint[()] == pytest.approx(0.999 ** (3000 - trip))
    assert {cost.mode: cost.stored for cost in taught.costs[:3]} == {"": 0, "forward": 0, "reverse": 3000}


def test_a_vector_objective_of_several_arguments_with_more_parameters_than_are_shown():
    X, beta = np.random.default_rng(0).normal(size=(7, 5)), np.linspace(-0.5, 0.5, 5)
    taught = lesson(lambda X, scale, beta: scale * np.exp(X @ beta), X, 2.0, beta, wrt=("scale", "beta"))
    jacobian = np.exp(X @ beta)[:, None] * np.c_[np.ones(7), 2 * X]
    np.testing.assert_allclose(taught.numbers.gradient, jacobian.sum(axis=0))
    np.testing.assert_allclose(taught.numbers.forward[0], jacobian[:, :4])
    text = " ".join(text_of(taught).split())
    assert "for the sum of its entries" in text and "shown for scale, beta[0], beta[1], beta[2]." in text
    assert "Matrix product" in page_of(taught)


a, b, r = sympy.symbols("a b r")


@pytest.mark.parametrize(
    ("name", "function"),
    [("multiply", a * b), ("divide", a / b), ("log", sympy.log(a)), ("sqrt", sympy.sqrt(a)), ("power", a**b)],
)
def test_the_formulas_of_rules_are_the_derivatives(name, function):
    symbols = sorted(function.free_symbols, key=str)
    _, first, second = partials(Node(REGISTRY[name], [Value(FLOAT) for _ in symbols]), [True] * len(symbols))
    at = functools.partial(sympy.N, subs={a: 0.7, b: 1.9})
    for (i, j), curvature in second.items():
        assert at(first[i].subs(r, function)) == pytest.approx(at(function.diff(symbols[i])))
        assert at(curvature.subs(r, function)) == pytest.approx(at(function.diff(symbols[i], symbols[j])))
    assert len(second) == len(symbols) ** 2


def ring(x, A):
    return adgen.sparse.cholesky(A + x * scipy.sparse.identity(A.shape[0])).logdet()


def dense_ring(x, A):
    return 2 * np.sum(np.log(np.diag(np.linalg.cholesky(A + x * np.eye(len(A))))))


@pytest.mark.parametrize(("function", "kind"), [(ring, scipy.sparse.csc_array), (dense_ring, np.array)])
def test_a_factorisation_shows_its_fill_and_both_recursions(function, kind):
    A = 3 * np.eye(9) - np.roll(np.eye(9), 1, 0) - np.roll(np.eye(9), -1, 0)
    taught = lesson(function, 0.5, kind(A))
    (factor,) = factors_of(taught.steps, taught.numbers.factorised)
    assert (factor.entries, factor.filled) == (18, 6)  # a cycle of n fills n - 3 entries, in any order
    inverse, (G, Z) = np.linalg.inv(A + 0.5 * np.eye(9)), factor.corner
    assert taught.numbers.gradient == pytest.approx(np.trace(inverse))
    np.testing.assert_allclose(np.diag(Z), inverse[0, 0])
    assert all(np.isclose(entry, inverse[0]).any() for entry in Z[~np.isnan(Z)])
    np.testing.assert_allclose(G, Z * (2 - np.eye(4)))
    assert "Takahashi’s recursion" in page_of(taught) and "6 of fill" in page_of(taught)


def test_data_from_a_table_and_the_files_that_may_be_written():
    Path("model.py").write_text("def objective(y, mean):\n    return ((y - mean) ** 2).sum()\n")
    Path("table.csv").write_text("flow\n1\n4\n")
    words = ["model.py", "--wrt", "mean", "--start", "2", "--data", "table.csv", "--arg", "y=flow"]
    assert "The value is 5." in explain(*words).output
    for _ in range(2):
        assert explain(*words, "--html", "pages/lesson.html").exit_code == 0
    assert [path.name for path in Path("pages").iterdir()] == ["lesson.html"]
    Path("mine.html").write_text("<p>mine")
    for target, problem in (("mine.html", "adgen did not generate it"), ("model.py", "ends in .html")):
        before, result = Path(target).read_text(), explain(*words, "--html", target)
        assert result.exit_code == 2 and problem in result.output and Path(target).read_text() == before


def test_derivatives_that_fail_their_check_are_not_taught():
    rule = "@adgen.primitive(jvp=lambda result, args, tangents: 3 * tangents[0])\ndef double(a):\n    return 2 * a\n"
    Path("wrong.py").write_text(f"import adgen\n{rule}def objective(x):\n    return double(x[0])\n")
    result = explain("wrong.py", "--start", "1", "--html", "page.html")
    assert result.exit_code == 1 and "adgen check" in result.output and not Path("page.html").exists()


def test_tapes_modules_and_results_display_themselves():
    objective = runpy.run_path(str(EXAMPLES / "fischer_library.py"))["objective"]
    tape = adgen.trace(lambda x: x[0] if x[0] < x[1] else x[1], np.ones(2))
    assert repr(tape) == str(tape) and "&lt;" in tape._repr_html_() and " < " not in tape._repr_html_()
    shown = adgen.compile(objective, np.array([1.0, 2.0]), backend="numpy")._repr_html_()
    assert "<code>hvp(x, v)</code>" in shown and "def bind(" in shown and "np.cos(" in shown
    result = adgen.minimize(lambda x: (x[0] - 3) ** 2 / 8, [0.0], names=["<mean>"])
    assert result._repr_html_() == result.summary()._repr_html_()
    assert "&lt;mean&gt; 3 2 " in " ".join(result._repr_html_().split())


def test_every_model_with_a_summary_displays_it():
    sources = [path.read_text(encoding="utf-8") for path in Path(adgen.__file__).parent.glob("models/**/*.py")]
    results = [source for source in sources if "def summary(self" in source]
    assert len(results) >= 4 and all("_repr_html_ = summary_html" in source for source in results)
