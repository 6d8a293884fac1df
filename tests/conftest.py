import gc
import os

import pytest

# By default the collector searches the cached modules and tapes again and again.
gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        own = tmp_path_factory.getbasetemp()
        patch.setenv("ADGEN_CACHE", str((own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "cache"))
        patch.setenv("OMP_NUM_THREADS", "1")  # every core has a worker already
        yield


@pytest.fixture
def quick_builds(monkeypatch):
    """For tests that build much C, and do not test the compiler's optimiser."""
    monkeypatch.setenv("ADGEN_CFLAGS", os.environ.get("ADGEN_CFLAGS", "-O0"))


@pytest.fixture
def passes_everywhere(monkeypatch):
    """Small arrays go through the passes over the data that large ones get."""
    for limit in ("adgen.emit.rowwise.SHORT_AXIS", "adgen.derive.costs.LONG_LOOP"):
        monkeypatch.setattr(limit, int(os.environ.get("ADGEN_FUZZ_SHORT_AXIS", 4)))
    monkeypatch.setattr("adgen.emit.grouping.FEWEST_ENTRIES", 0)
