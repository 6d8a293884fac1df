"""`adgen fit`, as a user runs it."""

import io
import json

import numpy as np
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose
from problems import OLS, X, Y

from adgen.cli import main, progress

MODEL = """
import numpy as np

def objective(theta, X, y):
    beta, log_sigma = theta[:-1], theta[-1]
    return log_sigma + 0.5 * ((y - X @ beta) / np.exp(log_sigma)) ** 2

def residuals(b, X, y):
    return y - X @ b

def apart(y, mu, sigma):
    return np.sum(np.log(sigma) + 0.5 * ((y - mu) / sigma) ** 2)

def masked(theta, y, odd):
    return np.sum((y[odd] - theta[0]) ** 2)
"""
DATA = "--data data.csv --arg X=1,age,dose".split()


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL)
    rows = [f"{x[1]},{x[2]},{y},c{i % 10},{i % 2}" for i, (x, y) in enumerate(zip(X, Y))]
    (tmp_path / "data.csv").write_text("\n".join(["age,dose,y,clinic,odd", *rows]))
    return tmp_path


def run(*words):
    return CliRunner().invoke(main, ["fit", *words], catch_exceptions=False)


def as_json(*words, status=0):
    done = run(*words, "--json")
    assert done.exit_code == status, done.output
    return json.loads(done.stdout, parse_constant=pytest.fail)


def test_the_table_has_the_users_names():
    done = run("model.py", *DATA, "--start", "0,0,0,0")
    rows = {line.split()[0]: line.split()[1:] for line in done.stdout.splitlines() if line.strip()}
    assert done.exit_code == 0 and "negative log-likelihood" in done.stdout and "log_sigma" in rows
    assert_allclose([float(rows[name][0]) for name in ("Intercept", "age", "dose")], OLS, rtol=1e-5)


def test_json_is_strict_and_has_a_format():
    fit = as_json(
        "model.py", *DATA, "--start", "0,0,0,0", "--bounds", "age=:1", "--fix", "dose=-1", "--cluster", "clinic"
    )
    assert fit["format"] == 1 and fit["success"] and fit["nclusters"] == 10
    assert fit["x"][1:3] == [1, -1] and fit["stderr"][1:3] == [None, 0] and fit["active_mask"] == [0, 1, 0, 0]


def test_least_squares_with_profile_intervals():
    fit = as_json("model.py:residuals", *DATA, "--least-squares", "--intervals", "profile")
    assert_allclose([fit["x"], np.mean(fit["profile_intervals"], axis=1)], [OLS, OLS], rtol=1e-6)


def test_parameters_in_several_arguments():
    fit = as_json("model.py:apart", "--data", "data.csv", "--wrt", "sigma,mu", "--start", "1,0", "--bounds", "0:,:")
    assert fit["names"] == ["sigma", "mu"]
    assert_allclose(fit["x"], [Y.std(), Y.mean()])


def test_a_fit_that_does_not_converge_exits_with_1():
    assert as_json("model.py", *DATA, "--start", "0,0,0,0", "--maxiter", "1", status=1)["verdict"] == "iteration-limit"


@pytest.mark.parametrize(
    "words, message",
    [
        (["model.py"], "no data for X, y"),
        (["model.py:residuals", *DATA, "--bounds", "0:1,0:1"], "2 entries for the 3 parameters"),
        (["model.py:residuals", *DATA, "--bounds", "age=a:b"], "not a number"),
        (["model.py:residuals", *DATA, "--fix", "weight"], "no parameter 'weight'"),
        (["model.py:residuals", *DATA, "--method", "newtn"], "Did you mean 'newton'"),
        (["model.py:residuals", *DATA, "--plot", "fit.txt"], ".png"),
        (["model.py:masked", "--data", "data.csv"], "another for a mask"),
    ],
)
def test_bad_input_exits_with_2(words, message):
    done = run(*words)
    assert done.exit_code == 2 and message in done.stderr and not done.stdout


def test_a_plot_replaces_its_own_file_and_no_other(folder):
    words = ["model.py:apart", "--data", "data.csv", "--wrt", "mu,sigma", "--start", "0,1", "--names", "$a$,b"]
    assert run(*words, "--plot", "fit.svg").exit_code == 0
    assert all(title in (folder / "fit.svg").read_text() for title in ("Convergence", "Path", "Profile of b"))
    assert run(*words, "--maxiter", "1", "--plot", "fit.svg").exit_code == 1
    assert "Profile" not in (folder / "fit.svg").read_text()
    (folder / "mine.png").write_text("mine")
    assert run(*words, "--plot", "mine.png").exit_code == 2 and (folder / "mine.png").read_text() == "mine"


@pytest.mark.parametrize("is_terminal", [True, False])
def test_progress_shows_on_a_terminal_only(monkeypatch, is_terminal):
    from scipy.optimize import OptimizeResult

    stream = io.StringIO()
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr("sys.stderr", stream)
    monkeypatch.setattr("adgen.progress._DELAY", 0)
    with progress.progress() as callback:
        if callback:
            callback(OptimizeResult(nit=7, fun=1.5))
    assert ("iteration 7, objective 1.5" in stream.getvalue()) == is_terminal
