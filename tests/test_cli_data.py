"""--data and --arg: from a table's columns to a function's arguments."""

import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from adgen.cli import main
from adgen.cli.commands import Request

TABLE = "Y,age,dose,g,site,bad\n1.5,30,0.5,0,a,1\n2.5,41,1.5,2,b,oops\n0.5,52,,1,a,3\n3.5,28,2.5,2,b,4\n"
Y = [1.5, 2.5, 0.5, 3.5]
MEAN = "def objective(theta, y):\n    return np.sum((y - theta[0]) ** 2) * theta[1]\n"
LINEAR = "def objective(theta, X, y):\n    return np.sum((y - X @ theta[:-1]) ** 2) * theta[-1]\n"
EXAMPLE = "def example():\n    return np.array([7.0, 8.0]), np.ones(3)\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("MPLBACKEND", "")
    Path("t.csv").write_text(TABLE)


def found(source, start=None, wrt=None, data="t.csv", **arg):
    Path("model.py").write_text("import numpy as np\n" + source)
    return Request("model.py", start=start, wrt=wrt, data=data, arg=tuple(arg.items())).find()


def adgen(source, command, *words):
    Path("model.py").write_text("import numpy as np\n" + source)
    return CliRunner().invoke(main, [command, "model.py", "--backend", "numpy", *words], catch_exceptions=False)


@pytest.mark.parametrize(
    "rest, start, theta",
    [(EXAMPLE, (1.0, 2.0), [1, 2]), (EXAMPLE, None, [7, 8]), ("objective([3, 4], np.ones(9))", None, [3, 4])],
)
def test_where_the_parameters_come_from(rest, start, theta):
    result = found(MEAN + rest, start)
    assert [part.tolist() for part in result.example] == [theta, Y] and not result.start_is_made_up


def test_made_up_parameters_fit_the_matrix():
    result = found(LINEAR, X="1, AGE,g")
    assert result.start_is_made_up and result.example[0].shape == (4,)
    assert result.example[1][1].tolist() == [1, 41, 2] and result.columns == {"X": ("1", "age", "g")}
    assert found(LINEAR, X="age").example[1].shape == (4, 1)


def test_several_parameter_arguments():
    source = "def f(X, y, beta, sigma):\n    return np.sum(y - X @ beta) / sigma"
    assert [np.shape(part) for part in found(source, wrt=("beta", "sigma"), X="1,age").example[2:]] == [(2,), ()]


def test_numbers_renamed_columns_and_defaults():
    source = "def f(theta, x, n, scale=2.0, age=None, unused=1):\n    return theta[0] * np.sum(x[:n] * age[0]) * scale"
    _, x, n, scale, age = found(source, x="y", n="3").example
    assert (x.tolist(), n, scale, age[0]) == (Y, 3, 2.0, 30)
    assert found(MEAN + EXAMPLE, data=None, y="0.5").example[1] == 0.5


def test_only_indices_are_integers():
    theta, age, g = found("def f(theta, age, g):\n    return np.sum(theta[g - 1] * age)").example
    assert (age.dtype, g.dtype, len(theta)) == (float, np.int64, 2)


def test_the_example_shows_a_mask_and_a_series():
    Path("t.csv").write_text("y,d\n1.5,0\n2.5,1\n4.5,1\n")
    source = "import pandas as pd\ndef f(t, y, d):\n    return t[0] * y[d].median()\n"
    result = found(source + "f([1], pd.Series([1.0]), np.array([True]))")
    assert result.function(*result.example) == 3.5


def test_a_data_frame_gets_the_whole_table():
    source = "def f(theta, df):\n    return np.sum((df['y'] - theta[0] * df.age * (df.site == 'a')) ** 2)"
    assert list(found(source).example[1]) == ["y", "age", "dose", "g", "site"]
    result = adgen(source, "check", "--data", "t.csv")
    assert result.exit_code == 0 and "without the column bad" in result.stdout


def test_other_arguments_come_from_the_example_with_a_note():
    result = found("def f(theta, y, k):\n    return k * theta[0] * y.sum()\ndef example():\n    return [1], [1], 5")
    assert result.example[2] == 5 and "k comes from example()" in result.notes[-1]


def test_missing_values_are_counted():
    result = found(MEAN, y="dose")
    assert np.isnan(result.example[1][2]) and "1 in dose" in result.notes[-1]


@pytest.mark.parametrize(
    "loading",
    ["y = np.loadtxt('absent.txt')\nobjective([1, 2], y)", "def example():\n    return [1, 2], np.loadtxt('absent')"],
)
def test_the_scripts_own_data_need_not_load(loading):
    source = "K = [1]\nK.append(2)\ndef objective(theta, y):\n    return sum(K) * theta[0] * y.sum()\n"
    result = found(source + loading, (1.0,))
    assert result.function(*result.example) == 24 and "FileNotFoundError" in result.notes[1]


@pytest.mark.parametrize(
    "source, words, message",
    [
        (MEAN, "--data absent.csv", "cannot read absent.csv"),
        (MEAN, "--data t.csv --arg y=bad", "t.csv, row 3, column bad: 'oops'"),
        (MEAN, "--data t.csv --arg y=does", "nearest is 'dose'"),
        (MEAN, "--data t.csv --arg y=site", "y is the text column site"),
        (MEAN, "--data t.csv --arg y", "y=flow"),
        (MEAN, "--data t.csv --arg y=age --arg y=g", "twice"),
        (MEAN, "--data t.csv --arg z=age", "data arguments: y"),
        (MEAN, "--data t.csv --arg theta=age", "--start"),
        (MEAN, "--data t.csv --decimal dot", "point or comma"),
        (MEAN, "--data t.csv --sheet 1", "no sheets"),
        (MEAN, "--arg y=age", "--data"),
        (MEAN, "--sheet 1", "--data"),
        (LINEAR, "--data t.csv", "--arg X=1,A,B"),
        (LINEAR, "--data t.csv --arg X=1,age --start 1,2", "model.py:3: ValueError"),
        ("def f(theta):\n    return theta[0]", "--data t.csv", "no argument of f takes a column"),
        ("def f(theta, df):\n    return theta[0] * df['z']", "--data t.csv", "has no column z"),
        ("k = np.loadtxt('absent')\ndef f(t, y):\n    return k * t[0]", "--data t.csv", "model.py:2: FileNotFound"),
    ],
)
def test_bad_input_exits_with_2(source, words, message):
    result = adgen(source, "check", *words.split())
    assert result.exit_code == 2 and message in result.stderr


def test_the_header_has_the_options_and_no_absolute_path(tmp_path):
    result = adgen(LINEAR, "compile", "--data", str(tmp_path / "t.csv"), "--arg", "X=1,age", "--decimal", "point")
    assert result.exit_code == 0, result.output
    module = Path("generated/model_ad.py").read_text()
    assert "--data t.csv --arg X=1,age --decimal point" in module and str(tmp_path) not in module
