"""The manual's code runs as printed, and gives the output that it shows.

Fences marked `python` and `sh` run, in order, and the lines of a `text` fence must be among what the last one printed.
Fences marked `py` and `shell` are fragments.
"""

import re
import runpy
import shlex
import shutil
import sys
from pathlib import Path

import pytest

from adgen.cli import main

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def fences(page):
    return re.findall(r"^```(python|sh|text)\n(.*?)^```$", page.read_text(), re.MULTILINE | re.DOTALL)


def run_command(line, monkeypatch):
    program, *arguments = shlex.split(line, comments=True)
    if program == "adgen":
        with pytest.raises(SystemExit) as ending:
            main(arguments)
        assert not ending.value.code, line
    elif program == "python":
        monkeypatch.setattr(sys, "argv", arguments)
        runpy.run_path(arguments[0], run_name="__main__")
    else:
        assert program in ("pip", "make"), line  # .ci/run does these


@pytest.mark.parametrize(
    "page",
    # A model's page goes with its tests, which have built its kernels.
    [pytest.param(page, id=page.stem, marks=pytest.mark.xdist_group(page.stem)) for page in PAGES if fences(page)],
)
def test_the_code_on_a_page(page, tmp_path, monkeypatch, capsys, quick_builds):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    namespace, printed = {}, ""
    for number, (kind, text) in enumerate(fences(page)):
        if kind == "text":
            assert {*map(str.rstrip, text.splitlines())} <= {"", *map(str.rstrip, printed.splitlines())}, printed
            continue
        if kind == "python":
            (script := tmp_path / f"block_{number}.py").write_text(text)
            namespace["__name__"] = "__main__"
            exec(compile(text, script, "exec"), namespace)
        else:
            for line in text.replace("\\\n", "").splitlines():
                run_command(line, monkeypatch)
        printed = capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE) if anchor else []
        assert not anchor or anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]


@pytest.mark.parametrize(
    ("page", "sources"),
    [("README.md", ["examples/garch.py", "generated/garch_ad.py"]), ("docs/tutorial.md", ["examples/growth.py"])],
)
def test_excerpts_are_from_their_files(page, sources):
    excerpts = re.findall(r"^```py\n(.*?)^```$", (ROOT / page).read_text(), re.MULTILINE | re.DOTALL)
    for excerpt, source in zip(excerpts, sources, strict=True):
        assert {*map(str.strip, excerpt.splitlines())} <= {*map(str.strip, (ROOT / source).read_text().splitlines())}
