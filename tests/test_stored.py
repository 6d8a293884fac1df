"""What earlier releases wrote keeps working. The files in tests/stored/ are theirs, and are never generated again."""

import runpy
from pathlib import Path

import numpy as np

import adgen
from adgen import storage

TESTS = Path(__file__).resolve().parent


def test_a_module_of_format_1_is_fitted_and_traced():
    module = storage.imported(TESTS / "stored" / "judge_ad.py")
    theta, *data = runpy.run_path(str(TESTS.parent / "examples" / "judge.py"))["example"]()
    np.testing.assert_allclose(adgen.minimize(module, theta, tuple(data)).x, [0.864787, 1.235748], atol=1e-6)
    outer = adgen.compile(lambda t, y, a, b: module.gradient(t, y, a, b), theta, *data, backend="numpy")
    np.testing.assert_allclose(outer.jacobian(theta, *data), module.hessian(theta, *data), rtol=1e-13)
