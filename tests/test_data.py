"""Data in the forms that people keep it in."""

import dataclasses
import enum
import functools

import numpy as np
import pandas as pd
import pytest
from support import NUMPY_BUILDS, assert_close, build, check

THETA = np.array([0.3, -0.7])
ALL = (*NUMPY_BUILDS, "auto/c")


def frame(n):
    rng = np.random.default_rng(n)
    return pd.DataFrame({"x": rng.normal(size=n), "y": rng.poisson(2, n), "site": rng.choice(list("abc"), n)})


def test_dict_of_arrays():
    def objective(theta, data):
        return np.sum((data["y"] - data["X"] @ theta) ** 4) / data["n"]

    def data(n):
        return {"y": np.arange(n) / n, "X": np.cos(np.arange(2 * n)).reshape(n, 2), "n": n}

    check(objective, THETA, data(4), trials=[(THETA, data(7))])


def test_tuples_and_lists():
    def objective(theta, data, counts):
        x, y = data
        doubled = counts * 2  # a list, so twice as long
        return np.sum((y - theta[0] * x) ** 2) + sum(np.exp(theta[1] * doubled[i]) for i in range(len(doubled)))

    check(objective, THETA, (np.ones(3), np.arange(3.0)), [1, 2], trials=[(THETA, (np.ones(2), np.ones(2)), [0.5])])


def test_ragged_lists_of_pairs():
    def objective(theta, subjects):
        total = 0.0
        for times, values in subjects:
            total += np.sum((values - theta[0] * np.exp(theta[1] * times)) ** 2) ** 2
        return total

    def subjects(*sizes):
        return [(np.linspace(0, 1, size), np.cos(np.arange(size))) for size in sizes]

    module = check(objective, THETA, subjects(3, 3), trials=[(THETA, subjects(1, 0, 4)), (THETA, [])], builds=ALL)
    assert module.BACKEND == "c"


def test_list_of_dicts():
    def objective(theta, rows):
        return sum((row["y"] - theta[0] * row["x"] if row["kind"] == "a" else theta[1]) ** 2 for row in rows)

    rows = [{"x": 1.0, "y": 2, "kind": "a"}, {"x": 0.5, "y": 1.5, "kind": "b"}, {"x": 3, "y": 0.5, "kind": "a"}]
    assert check(objective, THETA, rows[:2], trials=[(THETA, rows)], builds=ALL).BACKEND == "c"


class Outcome(enum.Enum):
    SEEN, LOST = "seen", "lost"


def test_none_and_enumerations_in_lists():
    def objective(theta, values, outcomes):
        total = 1.0
        for value, outcome in zip(values, outcomes):
            if value is not None and outcome is Outcome.SEEN:
                total = total * theta[0] + value * theta[1]
        return total

    outcomes = [Outcome.SEEN, Outcome.LOST, Outcome.SEEN, Outcome.SEEN]
    check(objective, THETA, [1.0, 2.0, None, 0.5], outcomes, trials=[(THETA, [None, 1, 3, None], outcomes)])


def test_functions_that_wrap_their_python_source():
    class Dispatcher:
        """As numba.njit makes them."""

        def __init__(self, function):
            self.py_func = self.__wrapped__ = function

        def __call__(self, *args):
            return self.py_func(*args)

    line, power = Dispatcher(straight), functools.cache(lambda x, k: x**k)
    check(lambda theta, x: np.sum(line(x, theta) ** 2) * power(theta[0], 2), THETA, np.arange(3.0))


def test_data_frame():
    def objective(theta, df):
        total = np.sum(df.y * (theta[0] + theta[1] * df["x"]) - np.exp(df[["x", "y"]].values @ theta))
        for _, group in df.groupby("site"):
            total += np.sin(theta[0] * group["x"].mean())
        for t in range(1, len(df)):
            total += (df["x"][t] - theta[1] * df["x"].iloc[t - 1]) ** 2
        for row in df.itertuples():
            total += np.cos(row.x * theta[0])
        return total

    check(objective, THETA, frame(6), trials=[(THETA, frame(11))])


def test_pandas_skips_missing_values_in_sums():
    def objective(theta, series):
        return np.sum((series - theta[0]) ** 2 * theta[1])

    check(objective, THETA, pd.Series([1.0, 2.0]), trials=[(THETA, pd.Series([1.0, np.nan, 3.0]))], builds=ALL)


def test_series_that_pandas_would_align_are_not_combined_by_position():
    def objective(theta, a, b):
        return np.sum(theta[0] * a * b)

    a = pd.Series([1.0, 2.0])
    with pytest.raises(ValueError, match="different indexes"):
        build(objective, THETA, a, a).value(THETA, a, a[::-1])


TABLE = frame(80)


def test_a_global_frame_is_frozen_as_arrays():
    def objective(theta):
        return np.sum((TABLE["y"] - theta[0] * TABLE.x) ** 2) * theta[1]

    module = check(objective, THETA)
    assert "pickle" not in open(module.__file__).read()


@dataclasses.dataclass
class Sample:
    x: np.ndarray

    def loss(self, mean):
        return np.sum((self.x - mean) ** 4)


def test_an_object_with_methods():
    check(
        lambda theta, data: data.loss(theta[0]) * theta[1],
        THETA,
        Sample(np.ones(3)),
        trials=[(THETA, Sample(np.ones(2)))],
    )


def test_counts_in_the_example_do_not_rule_out_fractions():
    def objective(theta, y, total):
        return np.sum(y * theta[0] ** 2 + y // 2 * theta[1] ** 3) / total

    check(objective, THETA, np.array([1, 2, 5]), 10, trials=[(THETA, np.array([0.5, 2.5]), 2.5)], builds=ALL)


def test_integer_storage_is_kept_as_numpy_keeps_it():
    def objective(theta, y):
        halves = np.zeros_like(y)
        halves[:] = y / 2
        return np.sum(halves * theta[0] ** 2)

    module = check(objective, THETA, np.array([1, 2, 5]))
    with pytest.raises(TypeError, match="y holds float64"):
        module.value(THETA, np.array([1.0, 2.0, 5.0]))


def test_options_and_defaults():
    def objective(theta, y, order=2, robust=False, family="normal", weights=None, *, details=False):
        error = y[order:] - theta[0] * y[:-order]
        loss = np.sum(np.sqrt(1 + error**2) if robust else error**2) * (2 if family == "t" else theta[1])
        loss = loss if weights is None else loss * weights
        return {"loss": loss} if details else loss

    y = np.cos(np.arange(7.0))
    module = check(objective, THETA, y, trials=[(THETA, y, 2, False, "t")])
    for name, wrong in (("weights", y), ("details", True)):
        with pytest.raises(ValueError, match=name):
            module.value(THETA, y, **{name: wrong})


def test_numeric_options_stay_open():
    def objective(theta, y, order=2, robust=False):
        error = y[order:] - theta[0] * y[:-order]
        return np.sum(np.sqrt(1 + error**2) if robust else error**2) * theta[1]

    y = np.cos(np.arange(7.0))
    check(objective, THETA, y, trials=[(THETA, y, 3, True)], builds=ALL)


def straight(x, theta):
    return theta[0] + theta[1] * x


def test_a_function_as_an_argument():
    def objective(theta, x, model=straight, link=np.exp):
        return np.sum(link(model(x, theta)))

    module = check(objective, THETA, np.arange(3.0), trials=[(THETA, np.ones(2), straight)])
    with pytest.raises(ValueError, match="link=np.exp"):
        module.value(THETA, np.ones(2), link=np.sin)
    with pytest.raises(ValueError, match="model=straight"):
        module.value(THETA, np.ones(2), frame)


def test_star_args():
    def objective(theta, *args):
        x, y = args
        return np.sum((y - theta[0] * x) ** 2) * theta[1]

    x = np.arange(3.0)
    module = check(objective, THETA, x, x**2)
    assert_close(module.bind(x, x**2).gradient(THETA), module.gradient(THETA, x, x**2), 0, "bound")


def test_a_path_for_other_data_raises_rather_than_block_the_compile():
    def objective(theta, data):
        terms = (data["y"] - theta[0]) ** 2
        if "weights" in data:
            terms = terms * data["weights"]
        return np.sum(terms)

    y = np.arange(3.0)
    with pytest.raises(ValueError, match="compile again"):
        check(objective, THETA, {"y": y}).value(THETA, {"y": y, "weights": y})
    check(objective, THETA, {"y": y, "weights": y}, trials=[(THETA, {"y": y})])


def test_long_identifiers_are_not_rounded():
    def objective(theta, ids):
        return theta[0] ** 2 * np.sum(ids[1:] != ids[:-1])

    ids = 10**18 + np.arange(3)
    check(objective, THETA, ids)
    with pytest.raises(ValueError, match="ids has integers that floats would round"):
        build(objective, THETA, np.arange(3)).value(THETA, ids)


def test_globals_may_have_the_names_that_the_module_uses():
    start, value, library, math = np.arange(3.0), 0.25, np.ones(3), 1.5
    check(lambda theta: np.sum(np.sin(start * theta[0] + library * theta[1])) * value * math, THETA, builds=ALL)


def test_a_library_as_an_argument():
    def objective(theta, y, xp=np):
        return xp.sum(xp.exp(theta[0] * y))

    module = check(objective, THETA, np.ones(3))
    with pytest.raises(ValueError, match="generated for xp="):
        module.value(THETA, np.ones(3), pytest)
