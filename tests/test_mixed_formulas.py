"""What a formula means, what is refused, and `adgen mixed`."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from click.testing import CliRunner
from mixed_support import MARKS, SLEEP
from numpy.testing import assert_allclose

from adgen import AdgenError
from adgen.cli import main
from adgen.models import mixed
from adgen.models.mixed_model.basis import Basis
from adgen.models.mixed_model.formula import Formula
from adgen.models.mixed_model.model import Model

pytestmark = MARKS
ROWS = np.arange(60)
DATA = pd.DataFrame(
    {
        "y": np.sin(ROWS**2),
        "x": np.cos(ROWS),
        "a.b": ROWS**0.5,
        "it's (x + 1)": ROWS % 7,
        "f": pd.Categorical(np.array(["z:{1}", "b`"])[ROWS // 3 % 2], ["unused", "z:{1}", "b`"]),
        "s": np.array(["c", "a", "b"])[ROWS // 7 % 3],
        "g": ROWS % 3,
        "h": ROWS % 4 + 8,
        "row": ROWS,
        "one": 1,
        "none": np.nan,
    }
)


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("x * s", "Intercept, x, s[T.b], s[T.c], x:s[T.b], x:s[T.c]"),
        ("s / x - 1", "s[a], s[b], s[c], s[a]:x, s[b]:x, s[c]:x"),
        ("0 + x %in% f", "x:f[z:{1}], x:f[b`]"),
        ("(x + a.b + g)^2 - g:x + x^2", "Intercept, x, a.b, g, x:a.b, a.b:g"),
        ("`it's (x + 1)` + f", "Intercept, it's (x + 1), f[T.b`]"),
        ("factor(h) + offset(x)", "Intercept, factor(h)[T.9], factor(h)[T.10], factor(h)[T.11]"),
        ("poly(x, 2) + I(s == 'a')", "Intercept, poly(x, 2)[1], poly(x, 2)[2], I(s == 'a')[T.True]"),
        ("-1", ""),
    ],
)
def test_fixed_terms(right, names):
    assert ", ".join(Model(Formula(f"y ~ {right} + (1 | g)"), DATA, None, {}).names) == names


@pytest.mark.parametrize(
    ("right", "terms"),
    [
        ("(1 | g/h/f)", {"g": ["Intercept"], "g:h": ["Intercept"], "g:h:f": ["Intercept"]}),
        ("(x || g) + (0 + x | h)", {"g": ["Intercept"], "g.1": ["x"], "h": ["x"]}),
        ("(s | h)", {"h": ["Intercept", "s[T.b]", "s[T.c]"]}),
    ],
)
def test_random_terms(right, terms):
    assert {block.name: block.effects for block in Model(Formula(f"y ~ {right}"), DATA, None, {}).blocks} == terms


def test_arithmetic_has_rs_precedence():
    model = Model(Formula("I(-x^2 + 2^-1^2 * row %% 4 + log(8, base = 2)) ~ (1 | g)"), DATA, None, {})
    assert_allclose(model.response, -(DATA.x**2) + ROWS % 4 / 2 + 3)


@pytest.mark.parametrize(
    ("formula", "cause"),
    [
        ("y ~ (1 | one)", "only one level"),
        ("y ~ (1 | row)", "60 levels for 60 rows"),
        ("one ~ (1 | g)", "constant"),
        ("I(2 * x + 1e6) ~ x + (1 | g)", "exactly"),
        ("y ~ factor(row) + (1 | g)", "too few"),
        ("y ~ factor(one) + (1 | g)", "only the level"),
        ("y ~ none + (1 | g)", "none is missing in all"),
        ("log(y) ~ (1 | g)", r"log\(y\) is not finite"),
        ("s ~ (1 | g)", "must be numbers"),
        ("y ~ X + (1 | g)", "nearest is 'x'"),
        ("y ~ x", "no random term"),
        ("y ~ x + 1 | g", "needs parentheses"),
        ("y ~ x:(1 | g)", "part of another term"),
        ("y ~ (1 | g", r"needs '\)'"),
        ("y ~ 2 * x + (1 | g)", "inside I"),
        ("y ~ print(x) + (1 | g)", "no function print"),
        ("y ~ {x + 1} + (1 | g)", "needs a name"),
        ("y ~ I(x.mean) + (1 | g)", "no column 'x.mean'"),
    ],
)
def test_refusals_name_the_cause(formula, cause):
    with pytest.raises(AdgenError, match=cause):
        mixed(formula, DATA)


def test_a_basis_keeps_slopes_within_levels_sparse():
    levels, x = np.eye(20)[np.arange(200) % 20], 1e7 + np.sin(np.arange(200.0))
    X = np.column_stack([levels, levels * x[:, None], x])
    basis = Basis(scipy.sparse.csc_array(X), np.ones(200))
    assert basis.aliased.tolist() == [40] and basis.columns.nnz == 400
    assert np.linalg.cond(basis.columns.toarray()) < 2
    assert_allclose(X @ basis.transform, basis.columns.toarray(), atol=1e-7)


def test_the_command(tmp_path):
    labels = SLEEP.Subject.map(lambda n: {308: "007", 309: "7"}.get(n, str(n)))
    SLEEP.assign(Subject=labels, W=SLEEP.Days + 1).to_csv(tmp_path / "t.csv", sep=";", decimal=",", index=False)

    def run(*words):
        return CliRunner().invoke(main, ["mixed", str(tmp_path / "t.csv"), *words])

    done = run("log(reaction) ~ days + offset(days / 50) + (days || subject)", "--weights", "w", "--json")
    fields = json.loads(done.stdout)
    assert done.exit_code == 0 and {"007", "7"} < set(fields["blups"]["subject"]["Intercept"])
    assert_allclose(fields["criterion"], -262.254996, atol=2e-6, rtol=0)
    assert "deviance 1751.9393" in run("Reaction ~ Days + (Days | Subject)", "--ml").stdout
    refused = run("Reaction ~ Day + (1 | Subject)")
    assert refused.exit_code == 2 and "nearest is 'Days'" in refused.stderr


def test_the_command_notes_labels_that_look_like_slips(tmp_path):
    SLEEP.assign(arm=["low", "high"] * 89 + ["Low", "high"], Subject=SLEEP.Subject * 1.0).to_csv(tmp_path / "t.csv")
    result = CliRunner().invoke(main, ["mixed", str(tmp_path / "t.csv"), "Reaction ~ arm + (1 | Subject)", "--json"])
    assert "both 'low' and 'Low'" in result.stderr
    assert "308" in json.loads(result.stdout)["blups"]["Subject"]["Intercept"]
