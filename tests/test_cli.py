"""The command line from end to end."""

import dataclasses
import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from adgen.cli import main
from adgen.version import __version__

MODEL = """\
import numpy as np

SCALE = np.array([1.0, 2.0])

def objective(theta, y):
    return np.sum((y - theta[0]) ** 2) + np.sum(SCALE * theta**2)

def example():
    return np.array([0.5, 1.5]), np.array([1.0, 2.0, 4.0])
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setenv("MPLBACKEND", "")
    Path("model.py").write_text(MODEL)


def adgen(*words):
    return CliRunner().invoke(main, words, catch_exceptions=False)


def python(*words, **environment):
    return subprocess.run([sys.executable, *words], capture_output=True, text=True, env=os.environ | environment)


def test_help_and_version_import_no_numpy():
    done = python("-X", "importtime", "-m", "adgen", "--help")
    assert "compile" in done.stdout and "numpy" not in done.stderr
    assert adgen("--version").stdout == f"adgen {__version__}\n"


@pytest.mark.parametrize(
    "words, message",
    [
        (["absent.py"], "cannot read absent.py"),
        (["."], "cannot read"),
        (["model.py:absent"], "objective"),
        (["model.py", "--mode", "sideways"], "sideways"),
        (["model.py", "--start", "1;2"], "finite numbers"),
        (["model.py", "--start", "nan,1"], "finite numbers"),
        (["model.py", "--start", "1,2,3"], "model.py:6: ValueError"),
        (["model.py", "--wrt", "y,y"], "different argument names"),
        (["model.py", "--wrt", "z"], "theta, y"),
        (["model.py", "-o", "model.txt"], ".py"),
    ],
)
def test_bad_input_exits_with_2(words, message):
    result = adgen("compile", *words)
    assert result.exit_code == 2 and message in result.stderr
    assert not Path("generated").exists()


def test_messages_keep_long_paths_and_brackets():
    path = Path("[bold]" + "long folder " * 12 + "name", "m.py")
    path.parent.mkdir()
    path.write_text("def f(x): ...\nraise ValueError('[/red] :smile:')")
    assert adgen("check", str(path)).stderr.startswith(f"{path}:2: ValueError: [/red] :smile:\n")


def test_compile_writes_a_module_that_imports_as_it_says():
    result = adgen("compile", "model.py", "--backend", "numpy")
    assert result.exit_code == 0, result.output
    assert "SCALE" in result.stdout and str(Path("generated/model_ad.py")) in result.stdout
    statement = result.stdout.splitlines()[-1].strip()
    done = python("-c", f"import numpy as np; {statement}; print(model_ad.gradient(np.ones(2), np.zeros(2)).tolist())")
    assert done.stdout == "[6.0, 4.0]\n", done.stderr


def test_the_headers_command_writes_the_same_bytes_to_the_same_place(tmp_path):
    assert adgen("compile", str(tmp_path / "model.py"), "--backend", "numpy", "-o", f"{tmp_path}/a/").exit_code == 0
    module, command = Path("a/model_ad.py"), "compile model.py --backend numpy -o a/model_ad.py"
    first = module.read_bytes()
    assert f"again: adgen {command}\n" in first.decode()
    module.unlink()
    assert adgen(*command.split()).exit_code == 0 and module.read_bytes() == first


def test_the_users_file_is_never_overwritten():
    assert adgen("compile", "model.py", "--backend", "numpy", "-o", "model.py").exit_code == 2
    assert Path("model.py").read_text() == MODEL


def test_a_script_that_changes_folder_does_not_move_the_output():
    Path("data").mkdir()
    Path("my-model.py").write_text("import os; os.chdir('data')\n" + MODEL)
    assert adgen("compile", "my-model.py", "--backend", "numpy").exit_code == 0
    assert Path("generated/my_model_ad.py").exists() and Path("data").exists()


def test_check_prints_a_table_and_writes_nothing():
    result = adgen("check", "model.py", "--backend", "numpy", "--start", "-1,2")
    assert result.exit_code == 0, result.output
    assert all(word in result.stdout for word in ["theta[1]", "hvp", "bind", "All checks passed"])
    assert os.listdir() == ["model.py"]


@pytest.mark.parametrize("command", ["compile", "check"])
def test_a_wrong_derivative_exits_with_1_and_writes_nothing(monkeypatch, command):
    from adgen import compiler

    def spoiled(*args, generate=compiler.generate, **options):
        generated = generate(*args, **options)
        module = generated.files[".py"] + b"\nvalue_and_gradient = lambda theta, y: (value(theta, y), theta)\n"
        return dataclasses.replace(generated, files=generated.files | {".py": module})

    monkeypatch.setattr(compiler, "generate", spoiled)
    result = adgen(command, "model.py", "--backend", "numpy")
    assert result.exit_code == 1 and "gradient" in result.stderr
    assert os.listdir() == ["model.py"]


def test_without_a_compiler_c_is_refused_and_auto_goes_on(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert adgen("compile", "model.py", "--backend", "c").exit_code == 2
    assert adgen("compile", "model.py").exit_code == 0
