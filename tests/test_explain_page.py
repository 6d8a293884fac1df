"""The page of `adgen explain`, in a real browser."""

import math
import runpy
from pathlib import Path

import browser
import numpy as np
import pytest
from click.testing import CliRunner

from adgen.cli import main

pytestmark = pytest.mark.skipif(browser.PROGRAM is None, reason="no Chromium or Chrome is on PATH")
EXAMPLES = Path(__file__).parent.parent / "examples"
LIT = '[aria-selected="true"]'


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    running = browser.Browser(tmp_path_factory.mktemp("profile"))
    yield running
    running.close()


@pytest.fixture
def visit(chromium, tmp_path):
    def open_page(source):
        result = CliRunner().invoke(main, ["explain", str(source), "--html", str(tmp_path / "page.html")])
        assert result.exit_code == 0, result.output
        chromium.open(tmp_path / "page.html")
        return chromium

    yield open_page
    assert not chromium.errors
    assert len(chromium.heard("Network.requestWillBeSent")) == 1


def shown(number):
    return f"{number:.6g}".replace("-", "−")


def test_fischers_example_by_keyboard_in_light_and_dark(visit):
    page = visit(EXAMPLES / "fischer_library.py")
    cosine = math.cos(1 + math.log(2))
    page.act("#next", "focus")
    page.press("Enter", "ArrowRight", "ArrowRight")
    assert page.texts("#story h3") == ["f3 = ln(f2)"]
    assert "f3G = 0.5 · 0 1 = 0 0.5" in page.texts("#story")[0]
    assert page.texts("#numbers tbody tr")[2:4] == ["f3 = ln(f2) 0.693147 0 0.5 0 0 0 −0.25", "f4 = f1 + f3"]
    page.press(*["ArrowRight"] * 7)
    assert page.texts("#story .where") == ["Backward sweep"]
    assert f"f2 ← 0 + 0.5 · ({shown(cosine)}) = {shown(cosine / 2)}" in page.texts("#story")[0]
    assert page.evaluate("[...document.querySelectorAll('.node.here, .node.read')].map((one) => one.textContent)") == [
        "f2x2",
        "f3ln",
    ]
    page.press("Escape")
    assert page.texts("#numbers td.backward") == [*map(shown, [cosine, cosine / 2, cosine, cosine, 1])]
    assert page.evaluate("document.querySelector('#rules mfrac').getBoundingClientRect().height") > 20

    brightness = "getComputedStyle(document.body).backgroundColor.match(/\\d+/)[0] > 128"
    assert page.evaluate(brightness)
    page.look(width=360, scheme="dark")
    assert not page.evaluate(brightness) and page.evaluate("document.documentElement.scrollWidth") <= 360
    page.act("#theme", "click")
    assert page.evaluate(brightness)


def test_the_nile_likelihood_ties_its_lines_and_shows_any_trip(visit):
    page = visit(EXAMPLES / "likelihood.py")
    page.act("#source", "focus")
    page.press(*["ArrowDown"] * 12)
    assert page.texts(f"#source {LIT}") == ["31 P = P * (1 - gain)"]
    assert page.texts(f"#tape {LIT} .formula") == ["f24 = 1 − f21", "f25 = f11 · f24"]
    code = page.texts(f".generated:not([hidden]) {LIT}")
    assert any(line.startswith("P_bar") and "(1 - gain)" in line for line in code) and len(code) < 6

    level, P = 1120.0, 10000.0
    for observed in np.array(runpy.run_path(str(EXAMPLES / "likelihood.py"))["NILE"])[1:51]:
        gain = (P + 1000) / (P + 11000)
        level, P = level + gain * (observed - level), (P + 1000) * (1 - gain)
    page.act("#numbers select", "focus")
    page.evaluate(
        "const trip = document.activeElement; trip.value = 48; trip.dispatchEvent(new Event('change', {bubbles: true}))"
    )
    page.press("ArrowDown")
    assert any(row.startswith("f23 =") and f" {shown(level)} " in row for row in page.texts("#numbers tr"))
    page.act("#forward", "click")
    page.press(*["ArrowRight"] * 7)
    page.act("#leave", "click")
    assert page.texts("#story h3") == ["f26 = f20 of the last trip total"]
    stories = "visits.flatMap((one) => [storyOf(one, 'forward', true), storyOf(one, 'backward', true)])"
    assert not page.evaluate(f"{stories}.filter((html) => /undefined|NaN|null/.test(html))")


def test_users_text_stays_text(visit, tmp_path):
    markup = "</script><img src=x onerror=alert(1)><!--{{ 7 * 7 }}"
    source = tmp_path / "<b>model.py"
    source.write_text(
        f"def objective(θ, table):  # {markup}\n"
        f"    return θ[0] ** 2 * table[{markup!r}]\n"
        f"def example():\n    return [3.0], {{{markup!r}: 2.0}}\n",
        encoding="utf-8",
    )
    page = visit(source)
    page.press("ArrowRight", "ArrowRight", "ArrowRight")
    assert not page.evaluate("document.querySelectorAll('img, header b').length")
    for part in ("#source", "#tape", "#numbers", "#story"):
        assert markup in page.texts(part)[0]
    assert "<b>model.py" in page.texts("header")[0] and "θ[0] 3 12 12" in page.texts("#answer")[0]
