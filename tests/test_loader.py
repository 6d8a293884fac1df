"""The loader that generated modules carry: finding a compiler, building, and the cache."""

import ctypes
import os
import shlex
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import pytest

from adgen.templates import FOLDER
from adgen.toolchain import has_compiler

COMPILER = shutil.which("cc")
pytestmark = pytest.mark.skipif(not COMPILER or os.name != "posix", reason="needs cc and a shell")

SOURCE = """
#ifdef FIRST
int answer(void) { return 1; }
#elif defined(EXTRA)
int answer(void) { return EXTRA; }
#else
int answer(void) { return 2; }
#endif
"""
PROGRAM = (FOLDER / "loader.py").read_text() + f"\nprint(library({SOURCE!r}, 'FIRST').answer())"


def new_loader():
    """A copy with nothing in memory, as in a new process."""
    module = ModuleType("loader")
    exec((FOLDER / "loader.py").read_text(), vars(module))
    return module


def start_process():
    return subprocess.Popen([sys.executable, "-I", "-S", "-c", PROGRAM], stdout=subprocess.PIPE, text=True)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ADGEN_CACHE", str(tmp_path / "cache"))
    monkeypatch.delenv("ADGEN_CFLAGS", raising=False)
    return tmp_path / "cache"


@pytest.fixture(autouse=True)
def calls(tmp_path, monkeypatch):
    """Set CC to a compiler that logs its calls. It refuses the vector probes, which are slow, and $REFUSE."""
    log, script = tmp_path / "calls", tmp_path / "my cc"
    log.touch()
    script.write_text(
        f'#!/bin/sh\necho "$@" >> {shlex.quote(str(log))}\n'
        f'case "$*" in *-lmvec*|*${{REFUSE:-nothing-refused}}*) exit 1;; esac\nexec {COMPILER} "$@"\n'
    )
    script.chmod(0o755)
    monkeypatch.setenv("CC", str(script))
    return lambda: log.read_text().splitlines()


def test_define_source_and_extra_flags_each_give_their_own_library(monkeypatch):
    loader = new_loader()
    assert loader.library(SOURCE, "FIRST").answer() == 1
    assert loader.library(SOURCE, "SECOND").answer() == 2
    assert loader.library(SOURCE.replace("2", "3"), "SECOND").answer() == 3
    monkeypatch.setenv("ADGEN_CFLAGS", "-DEXTRA=7 -g")
    assert loader.library(SOURCE, "SECOND").answer() == 7


def test_a_warm_cache_starts_no_compiler(calls):
    new_loader().library(SOURCE, "FIRST")
    before = calls()
    assert new_loader().library(SOURCE, "FIRST").answer() == 1
    assert calls() == before


def test_a_changed_compiler_builds_again(calls):
    new_loader().library(SOURCE, "FIRST")
    os.utime(os.environ["CC"], (0, 0))
    new_loader().library(SOURCE, "FIRST")
    assert sum("-DFIRST" in call for call in calls()) == 2


@pytest.mark.parametrize("damage", [lambda content: content[: len(content) // 3], lambda content: b"\xff" + content])
def test_damaged_files_are_rebuilt(cache, damage):
    assert start_process().communicate()[0] == "1\n"
    for path in cache.glob("*/*"):
        path.write_bytes(damage(path.read_bytes()))
    assert start_process().communicate()[0] == "1\n"


def test_parallel_processes_share_a_cold_cache(cache):
    processes = [start_process() for _ in range(3)]
    assert [process.communicate()[0] for process in processes] == ["1\n"] * 3
    assert {path.suffix for path in cache.glob("*/*")} == {".flags", ".so"}


def test_threads_build_once(calls):
    loader = new_loader()
    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(lambda _: loader.library(SOURCE, "FIRST").answer(), range(4))) == {1}
    assert sum("-DFIRST" in call for call in calls()) == 1


def test_an_unwritable_cache_does_not_stop_the_build(cache):
    cache.write_text("a file, which not even root can use as a folder")
    assert new_loader().library(SOURCE, "FIRST").answer() == 1


@pytest.mark.parametrize("compiler", ["no-such-compiler", "false", "true", "'open quote"])
def test_cc_is_the_only_compiler_tried(monkeypatch, compiler):
    monkeypatch.setenv("CC", compiler)
    assert not has_compiler()
    loader = new_loader()
    with pytest.raises(loader.BuildError, match="no working C compiler"):
        loader.library(SOURCE, "FIRST")


def test_cc_may_have_arguments(monkeypatch):
    monkeypatch.setenv("CC", shlex.join([os.environ["CC"], "-DEXTRA=5"]))
    assert has_compiler()
    assert new_loader().library(SOURCE, "SECOND").answer() == 5


def test_a_refused_native_flag_is_dropped(monkeypatch):
    monkeypatch.setenv("REFUSE", "-march=native")
    flags = new_loader().toolchain().flags
    assert "-O3" in flags and "-march=native" not in flags


def test_a_build_error_quotes_the_compiler():
    loader = new_loader()
    with pytest.raises(loader.BuildError, match="missing_name"):
        loader.library("int f(void) { return missing_name; }", "FIRST")


def test_the_default_compiler_links_vector_math_and_keeps_nan(monkeypatch):
    monkeypatch.delenv("CC")
    source = """
    #include <math.h>
    #ifdef ADGEN_LIBMVEC
    __attribute__((simd("notinbranch"))) double log(double);
    #endif
    int missing(double *x) {
        int count = 0;
        #pragma omp simd
        for (int i = 0; i < 64; i++) x[i] = log(x[i]);
        for (int i = 0; i < 64; i++) count += x[i] != x[i];
        return count;
    }
    """
    assert new_loader().library(source, "ALL").missing((ctypes.c_double * 64)(*range(-3, 61))) == 3
