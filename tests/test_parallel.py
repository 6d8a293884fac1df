"""Sharded objectives and executors, on a Dask cluster of two processes. They give the answers of one process."""

import json
import multiprocessing
import os
import pickle
import signal
import sys
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor, ThreadPoolExecutor

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose, assert_array_equal
from problems import EVENTS, JUDGE_DATA, X, Y, judge_residuals, logit_terms, module, normal
from scipy.special import expit

import adgen
from adgen import storage
from adgen.cli import main
from adgen.toolchain import has_compiler

pytestmark = pytest.mark.xdist_group("cluster")
START = np.zeros(3)
PIECES = [(X[first:last], EVENTS[first:last]) for first, last in [(0, 50), (50, 51), (51, 51), (51, 90), (90, 120)]]


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster:
        with Client(cluster, set_as_default=False) as client:
            yield client


@pytest.fixture(scope="module")
def whole():
    return adgen.minimize(module(logit_terms), START, (X, EVENTS))


def assert_same_fit(fit, whole):
    assert fit.success and fit.nobs == whole.nobs
    assert_allclose([*fit.x, *fit.stderr, fit.bic], [*whole.x, *whole.stderr, whole.bic], rtol=1e-9)


def fit_judge(**options):
    return adgen.least_squares(module(judge_residuals), [3, 2], JUDGE_DATA, starts=6, bounds=(-5, 5), **options)


def test_the_sharded_fit_is_the_whole_fit(client, whole):
    objective = adgen.sharded(module(logit_terms), PIECES, client=client)
    fit = adgen.minimize(objective, START)
    assert_same_fit(fit, whole)
    for form in ("opg", "sandwich"):
        assert_allclose(fit.covariance(form), whole.covariance(form), rtol=1e-9)
    assert_array_equal(fit.path, adgen.minimize(adgen.sharded(module(logit_terms), PIECES), START).path)
    assert len({worker for workers in client.who_has(objective._pieces).values() for worker in workers}) == 2
    assert pickle.loads(pickle.dumps(fit)).summary() == fit.summary()
    with pytest.raises(adgen.AdgenError, match="uses the cluster already"):
        adgen.minimize(objective, START, starts=2, executor=client)


def test_dask_arrays_with_a_prior_counted_once(client):
    arrays = da.from_array(X, chunks=(50, 2)), da.from_array(EVENTS, chunks=17)
    objective = adgen.sharded(module(logit_terms), arrays, once=lambda b: b @ b, client=client)
    b = np.array([0.1, 0.2, -0.3])
    p = expit(X @ b)
    value, gradient, hessian = objective.value_gradient_hessian(b)
    assert value == pytest.approx(logit_terms(b, X, EVENTS).sum() + b @ b, rel=1e-13)
    assert_allclose(gradient, (p - EVENTS) @ X + 2 * b, rtol=1e-12)
    assert_allclose(hessian, X.T * p * (1 - p) @ X + 2 * np.eye(3), rtol=1e-12)


def test_the_partitions_of_a_data_frame():
    """In this process, since the workers would take seconds to import Dask's data frames."""
    frame = dd.from_pandas(pd.DataFrame({"y": Y}), chunksize=70)
    total = adgen.sharded(lambda theta, table: normal(theta, table["y"]), frame)
    assert_allclose(adgen.minimize(total, [1, 3]).x, [Y.mean(), Y.std()])
    with pytest.raises(adgen.AdgenError, match="Partition the collections alike"):
        adgen.sharded(module(logit_terms), (frame, dd.from_pandas(pd.Series(EVENTS), chunksize=60)))


def test_a_plain_function_over_futures_raises_its_own_errors(client):
    def objective(theta, y, unit):
        if theta[1] <= 0:
            raise ValueError("no spread")
        return np.sum(normal(theta, y / unit))

    total = adgen.sharded(objective, client.map(np.multiply, [Y[:70], Y[70:]], [2, 2]), args=(2.0,), client=client)
    assert_allclose(adgen.minimize(total, [1, 3]).x, [Y.mean(), Y.std()])
    with pytest.raises(ValueError, match="no spread"):
        total.value([0, -1])


def test_sharded_without_a_cluster(whole):
    objective = adgen.sharded(module(logit_terms), PIECES[::3] + PIECES[1:3] + PIECES[4:])
    assert_allclose(objective.hvp(whole.x, [1, 2, 3]), whole.hess @ [1, 2, 3])
    options = {"fixed": [0], "transform": lambda u: 2 * u, "cov_type": "sandwich"}
    fit = pickle.loads(pickle.dumps(adgen.minimize(objective, START, **options)))
    other = adgen.minimize(module(logit_terms), START, (X, EVENTS), **options)
    assert_same_fit(fit, other)
    assert_allclose(fit.conf_int(method="profile"), other.conf_int(method="profile"), rtol=1e-7)


def test_bad_pieces_are_refused(client):
    terms = module(logit_terms)
    for call, message in [
        (lambda: adgen.sharded(terms, (X, EVENTS)), "no pieces"),
        (lambda: adgen.sharded(terms, (da.from_array(X), da.from_array(Y[1:]))), "120 and 119 rows"),
        (lambda: adgen.sharded(terms, [(X,)], client=client).value(START), "missing 1 required"),
        (lambda: adgen.least_squares(adgen.sharded(terms, PIECES), START), "keeps its terms"),
        (lambda: adgen.minimize(adgen.sharded(terms, PIECES), START).bootstrap(), "cannot be resampled"),
        (lambda: fit_judge(executor=4), "executor must be"),
    ]:
        with pytest.raises(adgen.AdgenError, match=message):
            call()


@pytest.mark.skipif(not has_compiler(), reason="no C compiler")
def test_a_worker_builds_its_kernels_or_runs_numpy(client):
    compiled = adgen.compile(normal, np.array([0.0, 1.0]), Y, backend="c")

    def run(module):
        return module.BACKEND, module.value(np.array([0.0, 2.0]), Y)

    bare, equipped = sorted(client.nthreads())
    client.run(lambda: os.environ.update(CC="no-such-compiler"), workers=[bare])
    for worker, backend in [(bare, "numpy"), (equipped, "c")]:
        found, values = client.run(run, compiled, workers=[worker])[worker]
        assert found == backend
        assert_allclose(values, normal([0.0, 2.0], Y), rtol=1e-13)


@pytest.fixture(params=["client", "threads", "processes"])
def executor(request):
    if request.param == "client":
        yield request.getfixturevalue("client")
    else:
        with (ThreadPoolExecutor if request.param == "threads" else ProcessPoolExecutor)(2) as pool:
            yield pool


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_an_executor_changes_no_digit(executor):
    counts, ends = [], []
    here, there = fit_judge(), fit_judge(executor=executor, progress=lambda *n: counts.append(n), callback=ends.append)
    assert len(here.optima) == 2 and counts[-1] == (6, 6) and len(ends) == 6
    assert there.summary() == here.summary() and there.nfev == here.nfev
    for ask in (
        lambda fit, **options: fit.path,
        lambda fit, **options: fit.conf_int(0.5, method="profile", **options),
        lambda fit, **options: fit.profile(0, np.linspace(0.5, 1.2, 5), **options),
        lambda fit, **options: fit.bootstrap(6, seed=3, **options).samples,
    ):
        assert_array_equal(ask(there, executor=executor), ask(here))


def test_workers_need_no_file_of_the_users_and_keep_to_one_thread(client, tmp_path):
    source = "import os\ndef objective(x):\n    return (x[0] - 2 - int(os.environ.get('ADGEN_THREADS', 0))) ** 2"
    (tmp_path / "only_here.py").write_text(source)
    try:
        objective = storage.imported(tmp_path / "only_here.py").objective
        fit = adgen.minimize(objective, [1.0], derivatives="differences", starts=2, executor=client)
    finally:
        del sys.modules["only_here"]
    assert fit.x == pytest.approx(2 + int(os.environ.get("ADGEN_THREADS", 1)))


def test_what_a_broken_pool_loses_is_done_here():
    class Breaking(ThreadPoolExecutor):
        submitted = 0

        def submit(self, *call):
            self.submitted += 1
            if self.submitted > 4:
                raise BrokenExecutor
            if self.submitted > 2:
                (lost := Future()).set_exception(BrokenExecutor())
                return lost
            return super().submit(*call)

    with Breaking(1) as pool, pytest.warns(UserWarning, match="4 starts are done in this process"):
        assert fit_judge(executor=pool).summary() == fit_judge().summary()


@pytest.mark.parametrize("after", [1, 3])
def test_ctrl_c_keeps_the_best_of_the_finished_starts(after):
    def interrupt(done, total):
        if done == after:
            raise KeyboardInterrupt

    with ThreadPoolExecutor(1) as pool:
        fit = fit_judge(executor=pool, progress=interrupt)
    assert fit.verdict == "interrupted" and f"{after - 1} of 6 starts" in fit.message and np.isfinite(fit.rss)


def test_the_command_line_shares_out_its_work(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text("def objective(mu, y):\n    return ((y - mu[0]) ** 2).sum() / 2")
    pd.DataFrame({"y": Y}).to_csv("data.csv", index=False)
    words = "fit model.py --data data.csv --start 1 --starts 2 --bootstrap 3 --intervals profile --json".split()
    before = set(multiprocessing.active_children())
    here, *others = (
        CliRunner().invoke(main, [*words, *more], catch_exceptions=False)
        for more in ([], ["--jobs", "2"], ["--scheduler", client.scheduler.address])
    )
    assert all(other.exit_code == 0 and other.stdout == here.stdout for other in others)
    assert json.loads(here.stdout)["bootstrap"]["replicates"] == 3 and set(multiprocessing.active_children()) == before
    assert CliRunner().invoke(main, [*words, "--jobs", "2", "--scheduler", client.scheduler.address]).exit_code == 2


def test_a_lost_worker_costs_no_result(client, whole):
    """Last, since the worker's successor is not waited for."""
    objective, killed = adgen.sharded(module(logit_terms), PIECES, client=client), []

    def kill_a_worker(intermediate_result):
        if intermediate_result.nit == 2:
            holder = next(iter(client.who_has(objective._pieces[:1]).values()))[0]
            os.kill(client.run(os.getpid, workers=[holder])[holder], getattr(signal, "SIGKILL", signal.SIGTERM))
            killed.append(holder)

    fit = adgen.minimize(objective, START, callback=kill_a_worker)
    assert_same_fit(fit, whole)
    assert_array_equal(fit.path, adgen.minimize(adgen.sharded(module(logit_terms), PIECES), START).path)
    assert fit.nit > 2 and killed[0] not in client.nthreads()
