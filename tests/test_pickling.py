"""Modules, their functions, bound data and results, through the standard pickle."""

import copy
import gc
import pickle
import threading
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from problems import Y, module, normal

import adgen
from adgen import portable, storage

THETA = np.array([0.5, 2.0])


def round_trip(thing):
    return pickle.loads(pickle.dumps(thing))


@pytest.fixture(scope="module")
def compiled():
    return adgen.compile(normal, THETA, Y, backend="numpy")


def test_a_module_its_functions_and_its_bound_data(compiled):
    y = Y.copy()
    bound, expected = compiled.bind(y), normal(THETA, Y)
    y[:] = 0
    other = round_trip(compiled)
    assert other is not compiled and other is round_trip(compiled) and other.source == compiled.source
    for values in (
        other.value(THETA, Y),
        round_trip(compiled.value)(THETA, Y),
        round_trip(compiled.bind)(Y).value(THETA),
        round_trip(bound).value(THETA),
        round_trip(bound.value)(THETA),
        round_trip(compiled.bind(y=Y)).value(THETA),
    ):
        assert_allclose(values, expected, rtol=1e-14)


def test_bound_data_are_freed_without_the_garbage_collector(compiled):
    gc.disable()
    try:
        data = weakref.ref(compiled.bind(Y).data[0])
        assert data() is None
    finally:
        gc.enable()


def test_functions_that_pickle_can_still_be_called_in_an_objective(compiled):
    other, bound = round_trip(compiled), round_trip(compiled.bind(Y))
    fit = adgen.minimize(lambda theta: np.sum(other.value(theta, Y) + bound.value(theta)), THETA)
    assert_allclose(fit.x, [Y.mean(), Y.std()])


def test_a_result_keeps_all_its_inference():
    y, lock = Y.copy(), threading.Lock()
    options = {"bounds": {1: (0, None)}, "callback": lambda x: lock.locked(), "starts": 2}
    fit = adgen.minimize(module(normal), [0, 1], (y,), **options)
    y[:] = 0
    for other in (round_trip(round_trip(fit)), copy.deepcopy(fit)):
        assert other.summary(intervals="profile") == fit.summary(intervals="profile")
        assert_array_equal(other.covariance("sandwich"), fit.covariance("sandwich"))
        assert_array_equal(other.bootstrap(3).samples, fit.bootstrap(3).samples)
    assert_allclose(round_trip(fit).delta(lambda theta: 2 * theta[0]).stderr, 2 * Y.std() / np.sqrt(len(Y)))


def test_a_result_outlives_the_file_of_its_module(compiled, tmp_path):
    compiled.save(tmp_path / "normal_ad.py")
    fit = adgen.minimize(storage.imported(tmp_path / "normal_ad.py"), [0, 1], (Y,))
    (tmp_path / "normal_ad.py").unlink()
    assert_array_equal(round_trip(fit).hess, fit.hess)


def test_a_result_whose_objective_cannot_come_keeps_its_table(monkeypatch):
    lock = threading.Lock()
    held = adgen.minimize(lambda theta: normal(theta, Y) + lock.locked(), [0, 1], derivatives="differences")
    fit = adgen.minimize(module(normal), [0, 1], (Y,))
    copies = round_trip(held), round_trip(fit)
    monkeypatch.setattr("adgen.optimize.results._VERSIONS", "a later adgen")
    for original, other, message in zip((held, fit), copies, ("could not come along", "was stored by adgen")):
        assert other.summary() == original.summary()
        with pytest.raises(adgen.AdgenError, match=message):
            other.conf_int(method="profile")


def test_a_global_named_like_an_attribute_of_the_module_is_left_alone():
    source = np.arange(3.0)
    compiled = adgen.compile(lambda x: x @ source, np.ones(3), backend="numpy")
    assert_array_equal(compiled.gradient(np.ones(3)), source)
    assert compiled.source.encode() == portable.files_of(compiled)[".py"]
