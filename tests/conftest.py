import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ADGEN_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def quick_builds(monkeypatch):
    """For tests that build much C, and do not test the compiler's optimiser."""
    monkeypatch.setenv("ADGEN_CFLAGS", os.environ.get("ADGEN_CFLAGS", "-O0"))


@pytest.fixture
def passes_everywhere(monkeypatch):
    """Small arrays go through the passes over the data that large ones get."""
    monkeypatch.setattr("adgen.emit.rowwise.SHORT_AXIS", int(os.environ.get("ADGEN_FUZZ_SHORT_AXIS", 4)))
    monkeypatch.setattr("adgen.emit.grouping.FEWEST_ENTRIES", 0)
