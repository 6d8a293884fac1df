"""The examples against published answers, and the committed output against today's."""

import itertools
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import mpmath
import numpy as np
import pytest
from problems import JUDGE
from scipy import stats
from support import assert_close, slopes

ROOT = Path(__file__).resolve().parent.parent
MODULES = sorted((ROOT / "generated").glob("*_ad.py"))


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))["example"]()


def generated(name):
    return runpy.run_path(str(ROOT / "generated" / f"{name}_ad.py"))


@pytest.mark.parametrize("module", MODULES, ids=lambda path: path.stem)
def test_generated_output_is_current(module, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    command = re.search(r"To generate it again: (.*)", module.read_text())[1]
    subprocess.run([sys.executable, "-m", *command.split()], cwd=tmp_path, check=True)
    for path in (tmp_path / "generated").glob("*.*"):
        assert path.read_bytes() == (ROOT / "generated" / path.name).read_bytes(), "run `make generated`"


def test_the_list_of_supported_functions_is_current():
    script = "import list_supported as docs; assert docs.page() == docs.PAGE.read_text(), 'run `make generated`'"
    subprocess.run([sys.executable, "-c", script], cwd=ROOT / "docs", check=True)


@pytest.mark.parametrize(
    ("name", "exact"),
    [("fischer_rational", lambda a, b, c: a * b / c), ("fischer_library", lambda a, b: mpmath.sin(a + mpmath.log(b)))],
)
def test_fischers_functions_against_forty_digits(name, exact):
    (x,) = example(name)
    units = np.eye(len(x), dtype=int)
    with mpmath.workdps(40):
        gradient = [float(mpmath.diff(exact, x.tolist(), i.tolist())) for i in units]
        hessian = [[float(mpmath.diff(exact, x.tolist(), (i + j).tolist())) for j in units] for i in units]
    _, our_gradient, our_hessian = generated(name)["value_gradient_hessian"](x)
    assert_close(our_gradient, gradient, 1e-15, "gradient")
    assert_close(our_hessian, hessian, 1e-15, "hessian")


def test_the_rank_likelihood_against_quadrature():
    beta, X, _ = example("smith_rank_regression")
    module, rows, shape = generated("smith_rank_regression"), X[:3], 3

    def exact(beta):
        first, second, third = (stats.gamma(shape, scale=scale) for scale in np.exp(rows @ beta))
        logs = np.linspace(-12, 8, 400)
        times = np.exp(logs)
        return -np.log(np.trapezoid(first.cdf(times) * second.pdf(times) * third.sf(times) * times, logs))

    value, gradient, hessian = module["value_gradient_hessian"](beta, rows, shape)
    assert_close(value, exact(beta), 1e-12, "value")
    assert_close(gradient, slopes(exact, beta), 1e-9, "gradient")
    assert_close(hessian, slopes(lambda point: module["gradient"](point, rows, shape), beta), 1e-9, "hessian")


def test_the_rank_likelihood_is_coxs_for_exponential_times_and_sums_to_one():
    beta, X, shape = example("smith_rank_regression")
    value, rates = generated("smith_rank_regression")["value"], np.exp(-X @ beta)
    assert_close(value(beta, X, 1), -np.sum(np.log(rates / np.cumsum(rates[::-1])[::-1])), 1e-13, "Cox")
    assert_close(sum(np.exp(-value(beta, rows, shape)) for rows in itertools.permutations(X[:4])), 1, 1e-13, "total")


def test_newtons_steps_are_those_of_judges_table_b3():
    (theta, *data), triple = example("judge"), generated("judge")["value_gradient_hessian"]
    for printed in ([-0.084033, 1.811210], [0.625029, 1.423940], [0.817259, 1.272776], [0.862590, 1.237516]):
        _, gradient, hessian = triple(theta, *data)
        theta = theta - np.linalg.solve(hessian, gradient)
        np.testing.assert_allclose(theta, printed, rtol=0, atol=5e-7)


def test_the_nile_fit_gives_durbin_and_koopmans_variances():
    output = subprocess.check_output([sys.executable, "examples/fit_nile.py"], cwd=ROOT, text=True)
    assert "backend c" in output
    np.testing.assert_allclose([float(line.split()[2]) for line in output.splitlines()[-2:]], [15099, 1469], rtol=2e-4)


def test_the_example_prints_judges_tables(capsys, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    runpy.run_path(str(ROOT / "examples" / "judge_tables.py"), run_name="__main__")
    printed = [line.split()[1:] for line in capsys.readouterr().out.splitlines() if re.match(r" ?\d", line)]
    assert np.array(printed, float).tolist() == [row for run in JUDGE["newton"] + JUDGE["gauss"] for row in run["rows"]]
