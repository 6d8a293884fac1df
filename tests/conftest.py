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
