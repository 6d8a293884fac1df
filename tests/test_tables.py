"""pandas objects and np.matrix that depend on the parameters."""

from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import THETA, TRIALS, Y, build, check

from adgen import AdgenError


def frame(n):
    rng = np.random.default_rng(n)
    columns = {"x": rng.normal(size=n), "kept": np.arange(n) % 3 > 0, "site": rng.choice(["a", "b"], n)}
    return pd.DataFrame(columns, index=rng.permutation(n) * 2)


def new_columns(theta, df):
    x = df["x"]
    df["square"] = x**2
    df["mu"] = np.exp(theta[0] * df.square)
    df.loc[df.kept, "mu"] *= theta[1]
    df.loc[df.site == "a", "mu"] = df.mu + theta[2]
    df["x"] *= theta[2]
    return (df.mu * df["x"] * x).sum() + df[df.mu > 0][["mu", "x"]].sum(axis=1).var()


def chained(theta, df):
    table = df.assign(v=df.x * theta[0], w=lambda d: np.exp(d.v))
    table["share"] = table.w / table.groupby("site")["w"].transform("sum")
    return np.log(table.query("kept").share).sum() * table.groupby("site").v.mean().max()


def made_inside(theta, df):
    return pd.DataFrame({"a": df.x * theta[0], "b": theta[1], "c": df.x}).apply(np.sin).sum(axis=1).prod()


def row_by_row(theta, df):
    return df.apply(lambda row: np.sin(row.x * theta[0]) if row["site"] == "a" else theta[1] ** 2, axis=1).sum()


def by_label(theta, df):
    named = pd.Series(theta, index=["slope", "a", "b"])
    return (np.sin(named["slope"] * df.x) * df.site.map({"a": named.a**2, "b": 1.5})).sum()


def aligned(theta, df):
    fitted = pd.Series({label: np.sin(value * theta[0]) for label, value in df.x.iloc[2:].items()})
    return ((df.x - fitted).dropna() ** 2).sum()


def vectorised_over_text(theta, df):
    return np.sum(
        np.vectorize(lambda x, site, a: np.sin(a * x) if site == "a" else a**2)(df.x.values, list(df.site), theta[0])
    )


@pytest.mark.parametrize(
    "function", [new_columns, chained, made_inside, row_by_row, by_label, aligned, vectorised_over_text]
)
def test_frames(function):
    df = frame(6)
    check(function, THETA, df, trials=[(THETA, frame(9))], builds=["reverse/numpy"])
    pd.testing.assert_frame_equal(df, frame(6))


def matrix_products(theta, y):
    A, x = np.matrix([[theta[0], 0.2], [0.1, theta[1]]]), np.matrix(theta[1:]).T
    for value in y:
        x = np.tanh(A * x + value) - np.multiply(x, x) / 3
        x[0, 0] = (x.T * A**2 * x).item()
    same = A
    same += 1
    A[:, 1] = -x
    return float((x.T * (A * A.T + np.eye(2)).I * x)[0, 0]) + (A.sum(axis=1).T * A[0].T).item()


def moments(theta, y):
    z = np.exp(theta[0] * y) + theta[1] ** 2
    return np.array(
        [
            stats.skew(z),
            stats.kurtosis(z),
            stats.moment(z, 3),
            stats.zscore(z)[0],
            stats.gmean(z),
            stats.entropy(z, z[::-1]),
        ]
    )


@pytest.mark.parametrize("function", [matrix_products, moments])
def test_arrays(function):
    check(function, THETA, Y, trials=TRIALS, builds=["reverse/numpy"])


@pytest.mark.parametrize(
    "function",
    [
        lambda theta, df: df.assign(v=df.x * theta[0]).sort_values("v").v.iloc[0],
        lambda theta, df: df.assign(v=df.x * theta[0]).query("v > 0").v.sum(),
        lambda theta, df: np.sum(np.vstack([np.matrix(theta), np.matrix(theta)]) * np.ones((3, 3))),
        lambda theta, df: np.sum(np.cumsum(np.matrix(theta)) * np.ones((3, 3))),
    ],
)
def test_the_rest_is_refused(function):
    with pytest.raises(AdgenError):
        build(function, THETA, frame(6), build="auto/numpy")


def by_attribute(theta, df):
    table = df.assign(v=df.x * theta[0])
    table.v *= theta[1]
    table.x = table.v + theta[2]
    return (table["v"] * table["x"]).sum() * (2 if isinstance(table, pd.DataFrame) else 3)


def through_loc(theta, df):
    table = df.copy()
    table.loc[table.site == "a", "x"] = 0.5
    table.loc[table.kept, "x"] *= theta[0]
    table.loc[table.kept, "new"] = theta[1]
    table.loc[table.site == "b", "kept"] = False
    return (table.x * table.new).sum() + (table.x[~table.kept] ** 2).sum() + (df.x * theta[2]).sum()


def keeping_the_index(theta, df):
    total = df.x * theta[0]
    total += df.x.sort_index() ** 2
    table = pd.DataFrame({"a": total.values, "b": total[df.kept]}, index=df.index)
    return (table.a * table.b * df.x).sum()


def several_labels(theta, df):
    named = pd.Series(theta**2, index=["slope", "a", "b"])
    named["a"] = named.loc["slope"] * named.b
    return (named[df.site].values * df.x).sum() * named[["b", "a"]].iloc[1]


@pytest.mark.parametrize("function", [by_attribute, through_loc, keeping_the_index, several_labels])
def test_assignments(function):
    check(function, THETA, frame(6), trials=[(THETA, frame(9))], builds=["reverse/numpy"])


def test_options_of_moments():
    def objective(theta, y):
        z = np.exp(np.outer(y, theta))
        shapes = stats.skew(z, bias=False) + stats.kurtosis(z, bias=False) + stats.moment(z, 2, center=1.0)
        means = stats.hmean(z) + stats.gmean(z, weights=z**2) + stats.hmean(z, weights=z**2)
        return shapes + means + stats.entropy(z, np.exp(theta), 2)

    check(objective, THETA, Y, trials=TRIALS, builds=["reverse/numpy"])


@pytest.mark.parametrize(
    "function",
    [
        lambda theta, df: df.assign(index=df.x * theta[0]).query("index > 0").x.sum() * theta[1],
        lambda theta, df: getattr(df.assign(v=df.x * theta[0]), "v", df.x).sum(),
        lambda theta, df: getattr(pd.Series(theta, ["a", "b", "c"]), "a", 0.0),
        lambda theta, df: df.site.map(defaultdict(lambda: 2.0, {"a": theta[0]})).sum(),
    ],
)
def test_labels_that_adgen_cannot_see_are_refused(function):
    with pytest.raises(AdgenError):
        build(function, THETA, frame(6), build="auto/numpy")
