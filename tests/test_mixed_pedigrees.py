"""The animal model, against the tabular relationship matrix and dense formulas."""

import json
import runpy

import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from click.testing import CliRunner
from mixed_support import EXAMPLES, MARKS, dense_fit
from numpy.testing import assert_allclose

from adgen import AdgenError
from adgen.cli import main
from adgen.models import mixed
from adgen.models.mixed_model.pedigree import from_pedigree

pytestmark = MARKS


def family(count, founders=6, seed=0):
    """Overlapping generations with unknown parents and selfing; and their relationships. Animals count from 1."""
    random, A, rows = np.random.default_rng(seed), np.zeros((count + 1, count + 1)), []
    for i in range(1, count + 1):
        sire, dam = random.integers(1, i, 2) * (random.random(2) > 0.1) if i > founders else (0, 0)
        A[i] = A[:, i] = (A[sire] + A[dam]) / 2
        A[i, i] = 1 + A[sire, dam] / 2
        rows.append((i, sire, dam))
    return pd.DataFrame(rows, columns=["animal", "sire", "dam"]), A[1:, 1:]


@pytest.mark.parametrize(("count", "founders"), [(150, 3), (700, 200), (4, 4)])
def test_hendersons_rules_invert_the_relationships(count, founders):
    table, A = family(count, founders)
    relation = from_pedigree(table.replace(0, np.nan).sample(frac=1, random_state=0)[["dam", "sire", "animal"]], "g")
    assert_allclose(relation.inbreeding, np.diag(A) - 1, atol=1e-14)
    assert_allclose(relation.inverse @ A, np.eye(count), atol=1e-10)
    assert_allclose(relation.logdet, -np.linalg.slogdet(A)[1], atol=1e-10)


def test_parents_without_a_row_are_founders():
    relation = from_pedigree({"id": ["c", "d", "e"], "s": ["a", "a", "c"], "d": ["b", "b", "d"]}, "g")
    assert relation.inbreeding.to_dict() == {"a": 0, "b": 0, "c": 0, "d": 0, "e": 0.25}


def test_the_animal_model_against_dense_formulas(tmp_path):
    (table, A), random = family(120), np.random.default_rng(1)
    y = np.linalg.cholesky(A) @ random.standard_normal(120) + random.standard_normal(120)
    data, formula = table.assign(y=y)[10:], "y ~ (1 | animal)"
    fit = mixed(formula, data, pedigree=table[::-1])
    Z = np.eye(120)[10:]
    want = dense_fit(data.y, np.ones((110, 1)), Z, fit.variances[0] * A, fit.sigma2)
    assert fit.success and not fit.singular
    assert_allclose(fit.criterion, want.criterion, rtol=1e-11)
    assert_allclose([fit.blups["animal"].Intercept, fit.pev["animal"].Intercept], [want.blups, want.pev], atol=1e-9)
    for slope in (Z @ A @ Z.T, np.eye(110)):  # the score is zero
        assert_allclose(np.sum(want.P * slope), y[10:] @ want.P @ slope @ want.P @ y[10:], rtol=1e-7)

    inverse = scipy.sparse.csr_array(1e6 * np.linalg.inv(A)[::-1, ::-1])
    given = mixed(formula, data, inverse_covariance={"animal": (inverse, table.animal[::-1])})
    assert_allclose([given.criterion, given.variances[0] / 1e6], [fit.criterion, fit.variances[0]], rtol=1e-7)
    assert_allclose(given.pev["animal"][::-1], fit.pev["animal"], rtol=1e-7)

    data.to_csv(tmp_path / "data.csv", index=False)
    table.replace(0, np.nan).to_csv(tmp_path / "pedigree.csv", index=False)
    words = ["mixed", str(tmp_path / "data.csv"), formula, "--json", "--pedigree", f"Animal={tmp_path}/pedigree.csv"]
    assert_allclose(json.loads(CliRunner().invoke(main, words).stdout)["criterion"], fit.criterion)


def test_a_heritability_of_one_is_a_boundary_fit():
    table, A = family(40)
    y = A @ A @ np.random.default_rng(0).standard_normal(40)  # relatives are more alike than any heritability explains
    fit = mixed("y ~ (1 | animal)", table.assign(y=y), pedigree=table)
    assert fit.success and fit.singular and fit.sigma2 < 2e-6 * fit.variances[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"pedigree": [[1, 3, 0], [2, 1, 0], [3, 0, 2]]}, "cycle: 1 is its own ancestor .1, child of 3, child of 2"),
        ({"pedigree": [[1, 1, 0]]}, "cycle"),
        ({"pedigree": [[3, 1, 2], [3, 1, 0]]}, "3 twice"),
        ({"pedigree": [[2, 1, 0]]}, "lacks 1 of the levels of g: 3"),
        ({"pedigree": [[2, 1]]}, "three columns"),
        ({"inverse_covariance": np.eye(3)}, "labels"),
        ({"inverse_covariance": (-np.eye(3), [1, 2, 3])}, "not positive definite"),
        ({"inverse_covariance": {"h": (np.eye(3), [1, 2, 3])}}, "no random term is grouped"),
        ({"weights": [1, -1, 1]}, "negative"),
    ],
)
def test_refusals_name_the_cause(options, cause):
    with pytest.raises(AdgenError, match=cause):
        mixed("y ~ (1 | g)", {"y": [1, 5, 2], "g": [1, 2, 3]}, **options)


def test_the_example_finds_its_heritability(capsys):
    runpy.run_path(str(EXAMPLES / "heritability.py"))["main"](generations=5, size=400, sires=20)
    words = capsys.readouterr().out.replace(",", "").split()
    assert abs(float(words[-4]) - 0.3) < 2 * float(words[-1]) < 0.12
