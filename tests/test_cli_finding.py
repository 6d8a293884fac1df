"""Every way that the command line finds a function and its arguments."""

import codecs
import sys
import textwrap
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize

from adgen.cli.commands import Request
from adgen.cli.finding import find
from adgen.errors import AdgenError

NLL = "def nll(theta, y):\n    return np.sum((y - theta[0]) ** 2) * theta[1]\n"
OTHER = "def other(theta):\n    return theta[0]\n"
EXAMPLE = "def example():\n    return [1, 2], np.arange(4.0)\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("MPLBACKEND", "")


def found(*parts, name="", **options):
    Path("model.py").write_text("import numpy as np\n" + "\n".join(map(textwrap.dedent, parts)), encoding="utf-8")
    return find("model.py" + (name and f":{name}"), **options)


def refusal(*parts, **options):
    with pytest.raises(AdgenError) as caught:
        found(*parts, **options)
    return str(caught.value)


def values(result):
    return [np.asarray(argument).tolist() for argument in result.example]


def test_a_name_comes_first_then_objective():
    parts = NLL, OTHER.replace("other", "objective"), "from scipy.optimize import minimize"
    assert found(*parts, name="nll").function.__name__ == "nll"
    assert found(*parts, "minimize(nll, [1, 2], (0,))").function.__name__ == "objective"


@pytest.mark.parametrize(
    "call",
    [
        "from scipy.optimize import minimize\nminimize(nll, [1, 2], args=(y,))",
        "from scipy.optimize import fmin as search\nsearch(nll, [1, 2], (y,))",
        "from scipy.optimize import *\nleast_squares(fun=nll, x0=[1, 2], kwargs={'y': y})",
        "import scipy.optimize as opt\nif __name__ == '__main__':\n    opt.minimize(nll, [1, 2], (y,))",
        "import scipy\ndef fit(f):\n    scipy.optimize.minimize(fun=f, x0=[1, 2], args=(y,))\nfit(nll)",
        "import functools\nfrom scipy import optimize\noptimize.minimize(functools.partial(nll, y=y), [1, 2])",
    ],
)
def test_the_function_handed_to_an_optimizer(call):
    minimize, main = scipy.optimize.minimize, sys.modules["__main__"]
    result = found(NLL, OTHER, "y = np.arange(3.0)", call, "raise RuntimeError('ran past the first call')")
    assert result.function.__name__ == "nll" and result.wrt == ("theta",)
    assert values(result) == [[1, 2], [0, 1, 2]]
    assert scipy.optimize.minimize is minimize and sys.modules["__main__"] is main


def test_a_lambda_handed_to_an_optimizer():
    result = found(NLL, "from scipy.optimize import minimize\nminimize(lambda t: -nll(t, np.ones(3)), [0, 2])")
    assert result.function(*result.example) == -6


def test_curve_fit_varies_the_later_arguments():
    result = found("from scipy.optimize import curve_fit\ncurve_fit(lambda x, a, b: a + b * x, [1, 2, 3], [2, 4, 7])")
    assert result.wrt == ("a", "b") and values(result) == [[1, 2, 3], 1, 1]


@pytest.mark.parametrize("name", ["", "inner"])
def test_a_nested_function_keeps_its_own_closure(name):
    script = """
    from scipy.optimize import minimize
    def make(k):
        def inner(theta):
            return k * theta[0]
        return inner
    functions = [make(k) for k in (2, 3, 4)]
    minimize(functions[1], [5.0])
    """
    result = found(script, name=name)
    assert result.function(*result.example) == 15


def test_the_only_function_that_no_other_calls():
    helpers = "def square(x):\n    return x * x\ndef simulate(n):\n    return np.ones(n)\ndef main():\n    nll(1, 2)"
    example = "def example():\n    return np.ones(2), simulate(3)"
    assert found(helpers, NLL.replace("theta[1]", "square(theta[1])"), example).function.__name__ == "nll"


def test_an_unclear_choice_lists_the_candidates():
    assert "nll, other" in refusal(NLL, OTHER)
    assert "nll, other" in refusal(NLL, OTHER, name="missing")
    assert "nll, other" in refusal(NLL, OTHER, "from scipy.optimize import fmin\nfmin(nll, 1)\nfmin(other, 1)")
    assert "no function" in refusal("")
    assert "no function named objective" in refusal("objective = 3")


def test_example_comes_before_the_script_which_does_not_run():
    result = found(NLL, EXAMPLE, "if __name__ == '__main__':\n    raise RuntimeError")
    assert values(result) == [[1, 2], [0, 1, 2, 3]]
    assert result.example[0].dtype == float


@pytest.mark.parametrize("returned", ["np.ones(2)", "[1, 1]", "(np.ones(2),)", "[np.ones(2)]"])
def test_example_of_a_single_argument(returned):
    assert values(found(OTHER, f"def example():\n    return {returned}")) == [[1, 1]]


def test_the_first_call_is_seen_through_keywords_decorators_and_handlers(capsys):
    script = """
    @np.errstate(all="ignore")
    def helper(x):
        return x
    @np.errstate(all="ignore")
    def objective(theta, scale=2.0, y=None, unused=1):
        return scale * helper(theta) @ y
    print("chatter")
    y = helper(np.ones(2))
    try:
        objective(y=y, theta=np.zeros(2))
    except:
        y += 1
    """
    assert values(found(script)) == [[0, 0], 2, [1, 1]]
    assert capsys.readouterr().out == ""


def test_siblings_can_be_imported_from_another_folder():
    Path("project").mkdir()
    Path("project/sibling_model.py").write_text("import numpy as np\n" + NLL)
    Path("project/run.py").write_text("from sibling_model import nll as objective\nobjective([1, 2], 3.0)")
    assert values(find("project/run.py")) == [[1, 2], 3]


def test_start_replaces_the_parameters():
    assert values(found(NLL, EXAMPLE, start=(3.0, 4.0, 5.0)))[0] == [3, 4, 5]
    script = "def f(y, a, b=(1, 2)):\n    return y * a * b[0]\nf(1.0, 2.0)"
    assert values(found(script, wrt=("b", "a"), start=(7.0, 8.0, 9.0))) == [1, 9, [7, 8]]
    assert "must have 3" in refusal(script, wrt=("b", "a"), start=(7.0,))
    assert "y, a, b" in refusal(script, wrt=("c",))


@pytest.mark.parametrize(
    "arguments, body, shapes",
    [
        ("theta, y", "mu, s = theta; return np.sum((y - mu) / s)", [(2,), (17,)]),
        ("theta, y", "return np.sum(theta[0] * y + theta[3])", [(4,), (17,)]),
        ("theta, y", "return np.sum((theta - y) ** 2)", [(3,), (3,)]),
        ("beta, X, y", "eta = X @ beta; return y @ eta", [(3,), (17, 3), (17,)]),
        ("theta, X, y", "b, s = theta[:-1], theta[-1]; return np.sum(y - X.dot(b)) / s", [(3,), (17, 2), (17,)]),
        ("theta, X, y", "return np.sum(y - predict(X, theta[1:])) + theta[0]", [(4,), (17, 3), (17,)]),
        ("theta, A", "return theta @ A @ theta", [(3,), (3, 3)]),
        ("theta, g, n, k: float, z=1", "return sum(k * theta[g].sum() for _ in range(n))", [(3,), (17,), (), ()]),
    ],
)
def test_ranks_are_inferred_from_use(arguments, body, shapes):
    result = found("def predict(M, b):\n    return M @ b", f"def objective({arguments}):\n    {body}")
    assert [np.shape(argument) for argument in result.example] == shapes
    assert ("is a matrix" in result.notes[0]) == any(len(shape) == 2 for shape in shapes)


@pytest.mark.parametrize(
    "script, message",
    [
        ("def objective(theta:\n    pass", "model.py:2: SyntaxError"),
        ("import not_installed\n" + OTHER, "model.py:2: ModuleNotFoundError"),
        ("np.loadtxt('absent.csv')\n" + OTHER, "model.py:2: FileNotFoundError"),
        ("input('n? ')\n" + OTHER, "model.py:2: EOFError"),
        ("raise SystemExit('usage')\n" + OTHER, "model.py:2: SystemExit: usage"),
        ("def f(theta, y):\n    return thta\n" + EXAMPLE, "model.py:3: NameError"),
        ("def f(theta, y):\n    theta + y[0]\n" + EXAMPLE, "model.py:2: f returns nothing"),
        ("def f(theta, table):\n    return table['y']", "Add an example()"),
        ("def objective():\n    return 1", "model.py:2: objective takes no arguments"),
        (OTHER + "def example():\n    return 1 / 0", "model.py:5: ZeroDivisionError"),
        (OTHER + EXAMPLE, "model.py:4: what example() returns does not fit other(theta)"),
        (OTHER + "def example():\n    return {'a': 1}", "model.py:2: cannot differentiate by theta"),
    ],
)
def test_errors_name_their_line(script, message):
    assert message in refusal(script)


SAVED = "def f(x):\n    return x[0] * len('é')\n"


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + SAVED.encode(),
        ("# coding: cp1252\n" + SAVED).encode("cp1252"),
        SAVED.replace("\n", "\r\n").encode(),
        SAVED.replace("\n", "\r").encode(),
    ],
)
def test_files_as_editors_save_them(content):
    Path("my model (2).PY").write_bytes(content)
    result = find("my model (2).PY:f", start=(2.0,))
    assert result.function(*result.example) == 2


@pytest.mark.parametrize(
    "content, message",
    [
        (SAVED.encode("utf-16"), "m.py:1: .*UTF-16"),
        (SAVED.encode("cp1252"), "m.py:2: the byte 0xe9"),
        (("\n\n" + SAVED).encode("cp1252"), "m.py:4: the byte 0xe9"),
        (SAVED.replace("é", "\0").encode(), "m.py:2: .*NUL"),
        (SAVED.replace("x[0] ", "x[0]\xa0").encode(), "m.py:2: .*U.00A0"),
        (b"# coding: nonesuch\n", "m.py:1: .*nonesuch"),
    ],
)
def test_files_that_python_cannot_read(content, message):
    Path("m.py").write_bytes(content)
    with pytest.raises(AdgenError, match=message):
        find("m.py")


def test_the_command_to_regenerate(tmp_path):
    request = Request(f"{tmp_path}/a b/m.py:f", mode="forward", wrt=("a", "b"), start=(-1.0, 0.5))
    assert request.command() == "adgen compile 'a b/m.py:f' --mode forward --wrt a,b --start -1.0,0.5"
    assert Request(f"{tmp_path.parent}/m.py").command() == Request("./m.py").command() == "adgen compile m.py"
