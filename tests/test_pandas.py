"""Methods of a Series or a DataFrame that meets the parameters, against pandas itself."""

import numpy as np
import pandas as pd
import pytest
from support import build, check

from adgen.errors import AdgenError


def table(n, seed):
    rng = np.random.default_rng(seed)
    columns = {"x": rng.normal(size=n), "y": rng.uniform(1, 2, n), "g": rng.choice(["b", "a", "c"], n)}
    df = pd.DataFrame(columns, index=rng.permutation(n) + 10)
    df.loc[df.index[2], "x"] = np.nan
    df.loc[df.index[4], "g"] = None
    return df


def reductions(s, t, df):
    spread = s.var() + s.std(ddof=0) + (df.y * t[0]).mean(skipna=False)
    return s.sum() + s.mean() ** 2 + spread + s.prod() + s.max() * s.min() + s.count() + s.isna().any()


def entrywise(s, t, df):
    powers = s.abs().pow(t[0]).add(df.y).rsub(1.0).mul(s).div(t[1]) + df.y.mul(t[1])
    bounded = s.clip(lower=0.1 * t[0], upper=1.0) * df.y.clip(upper=2 * t[0]) + s.clip(0.8, -0.3)
    return powers.sum() + (bounded**2).sum() + s.copy().astype(float).fillna(t[0]).dot(df.y)


def missing(s, t, df):
    chosen = s.where(df.y > 1.5, t[0] * df.y) + s.mask(s < 0).fillna(0.5) + df.x.fillna(t[1])
    return (chosen**2).sum() + np.sum(s.dropna().to_numpy() ** 3) + (s.dropna() * df.y[df.x.notna()]).sum()


def scans(s, t, df):
    lags = s.shift() * s + s.shift(-2, fill_value=t[0]) + s.diff(2) ** 2
    return lags.sum() + (s.cumsum() ** 2).sum() + s.cumprod().sum()


def functions(s, t, df):
    floored = s.dropna().apply(lambda v: v**2 if v > 0 else -v)
    return floored.sum() + s.map(np.exp).sum() + df.y.apply(lambda v, p: v ** (p * t[0]), args=(2,)).sum()


def groups(s, t, df):
    by_key = s.groupby(df["g"])
    shares = np.exp(s) / np.exp(s).groupby(df.g).transform("sum")
    unsorted = s.groupby(df.g.to_numpy(), sort=False, dropna=False).mean()
    total = (by_key.sum() ** 2).iloc[0] + by_key.prod().sum() + by_key.max().sum() + by_key.agg("min").sum()
    return total + (shares**2).sum() + unsorted.iloc[1] + (df.g.map(by_key.mean()) * df.y).sum()


def constructed(s, t, df):
    made = pd.Series(np.exp(t[0] * df.y.to_numpy()), index=df.index)
    return (made * s).sum() + pd.Series(t).var() + pd.Series([t[0], 2.0], name="a")[0] + pd.Series(t[1], df.index).sum()


def frames(s, t, df):
    scaled = df[["x", "y"]] * t
    rows = scaled.sum(axis=1) * df.y + scaled.mul(s, axis=0).mean(axis="columns") + df[["y", "y"]].dot(t)
    return (rows**2).sum() + scaled.std().sum() + scaled.sum().var()


def objective_of(case):
    def objective(t, df):
        return case(t[0] * df["x"] + t[1] ** 2, t, df)

    return objective


CASES = [reductions, entrywise, missing, scans, functions, groups, constructed, frames]


@pytest.mark.parametrize("case", CASES)
def test_methods(case):
    trials = [([0.8, 0.6], table(12, 1))]
    check(objective_of(case), [0.7, 0.5], table(9, 0), builds=["reverse/numpy"], trials=trials, step=1e-4)


@pytest.mark.parametrize(
    "case",
    [
        lambda s, t, df: s.sum(min_count=20),
        lambda s, t, df: s.add(df.y, fill_value=0).sum(),
        lambda s, t, df: s.rolling(2).mean().sum(),
        lambda s, t, df: s.groupby(df.g).median().sum(),
        lambda s, t, df: s.groupby(df.g).transform("std").sum(),
    ],
)
def test_refusals(case):
    with pytest.raises(AdgenError):
        build(objective_of(case), np.ones(2), table(9, 0), build="reverse/numpy")


@pytest.mark.parametrize(
    "case",
    [
        lambda s, t, df: s.where(df.y.sort_index() > 1.5).sum(),
        lambda s, t, df: s.clip(upper=df.y.sort_index()).sum(),
        lambda s, t, df: ((df[["x", "y"]] * t).sum() * df[["y", "x"]].mean()).sum(),
        lambda s, t, df: ((df[["x", "y"]] * t).sum() * (df[["y", "x"]] * t).mean()).sum(),
    ],
)
def test_indexes_that_pandas_would_align_are_not_paired_by_position(case):
    with pytest.raises((AdgenError, ValueError), match="different indexes"):
        build(objective_of(case), np.ones(2), table(9, 0), build="reverse/numpy").value(np.ones(2), table(9, 0))
