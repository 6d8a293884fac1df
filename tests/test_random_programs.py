"""Random programs against derivatives from tests/jets.py.

ADGEN_FUZZ_EXAMPLES and ADGEN_FUZZ_SEED make a longer or another run: see docs/architecture.md.
"""

import inspect
import os

import jets
import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, assume, given, reject, seed, settings
from programs import programs
from support import assert_close, build, function_from, in_c

from adgen import AdgenError

EXAMPLES = int(os.environ.get("ADGEN_FUZZ_EXAMPLES", 0))


def arguments(number):
    rng = np.random.default_rng(number)
    n = 5 + number % 3
    return rng.normal(size=3), rng.normal(size=n), rng.normal(size=(n, 3)), rng.integers(0, 3, n)


def check_program(source, name):
    # In C each function has a build of its own.
    only = ["value_and_gradient", "value_gradient_hessian"] if name.endswith("/c") and not EXAMPLES else None
    try:
        module = build(function_from(source), *arguments(0), build=name, only=only)
    except AdgenError as error:
        # The one refusal that these programs can earn: memory that is shared on some paths only.
        assert "may or may not share memory" in str(error), source
        reject()
    assume("which the example did not" not in inspect.getsource(module))  # the same refusal, on a path for other data
    for number in range(4):
        theta, *data = arguments(number)
        value, gradient, hessian, closest_call = jets.derivatives(source, theta, *data)
        if closest_call < 1e-9 or not np.abs(hessian).max() < 1e8:
            continue
        v = np.array([0.3, -1.0, 0.7])
        for function, args, expected in (
            ("value", (theta,), [value]),
            ("value_and_gradient", (theta,), [value, gradient]),
            ("value_gradient_hessian", (theta,), [value, gradient, hessian]),
            ("hvp", (theta, v), [hessian @ v]),
        ):
            if only and function not in only:
                continue
            results = in_c(module, function, *args, *data)
            for got, want in zip(results if isinstance(results, tuple) else [results], expected, strict=True):
                assert_close(got, want, 1e-8, f"{function} at arguments({number}) of\n{source}")
        for now, before in zip((theta, *data), arguments(number)):
            np.testing.assert_array_equal(now, before)


@pytest.mark.parametrize(
    ("name", "count"), [("reverse/numpy", 10), ("forward/numpy", 6), ("auto/c", 4), ("forward/c", 2)]
)
def test_random_programs(name, count, quick_builds, passes_everywhere):
    @seed(f"{name} {os.environ.get('ADGEN_FUZZ_SEED', 0)}")
    @settings(
        max_examples=EXAMPLES or count,
        deadline=None,
        database=None,
        suppress_health_check=list(HealthCheck),
        phases=[Phase.generate],
    )
    @given(programs(length=10 if EXAMPLES else 4))
    def run(source):
        check_program(source, name)

    run()
