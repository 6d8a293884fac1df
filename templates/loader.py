# Builds C source into a shared library, once per user, compiler and CPU. Standard library only.

import contextlib
import ctypes
import hashlib
import importlib.util
import os
import platform
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

# No -ffast-math: NaN marks missing data.
_FLAGS = ("-O3", "-fPIC", "-shared", "-pthread", "-fopenmp-simd", "-fno-math-errno", "-fwrapv", "-fno-trapping-math")
# Left alone, gcc copies nests of small loops until a build takes several times as long, for no gain.
_RESTRAINT = (
    "--param=max-completely-peeled-insns=60",
    "-fno-unswitch-loops",
    "-fno-split-loops",
    "-fno-tree-loop-distribute-patterns",
)
# The flag that announces each generation of glibc's vector functions, and the functions that it promises.
_VECTOR_MATH = {
    "-DADGEN_LIBMVEC": "cos exp log pow sin",
    "-DADGEN_LIBMVEC_235": "acos acosh asin asinh atan atan2 atanh cbrt cosh erf erfc exp2 expm1 hypot "
    "log10 log1p log2 sinh tan tanh",
}
_SUFFIX = ".dll" if sys.platform == "win32" else ".so"


class BuildError(Exception):
    """The C source could not be compiled or loaded."""


class Toolchain(NamedTuple):
    command: tuple[str, ...]
    identity: str  # changes with the compiler, the C library and the CPU
    flags: tuple[str, ...]


_toolchains: dict[tuple[str | None, ...], Toolchain | None] = {}
_libraries: dict[str, ctypes.CDLL] = {}
_builds: dict[tuple[int, str], threading.Lock] = {}


def toolchain() -> Toolchain | None:
    """The first compiler that works, with the flags that it takes."""
    settings = (os.environ.get("CC"), os.environ.get("PATH"))
    if settings not in _toolchains:
        _toolchains[settings] = next(filter(None, (_probe(*compiler) for compiler in _compilers())), None)
    return _toolchains[settings]


def library(source: str, define: str, flags: tuple[str, ...] = ()) -> ctypes.CDLL:
    """`source`, compiled with -D`define` and loaded."""
    tools = toolchain()
    if tools is None:
        raise BuildError("no working C compiler was found")
    tools = tools._replace(flags=(*tools.flags, f"-D{define}", *flags, *_words(os.environ.get("ADGEN_CFLAGS", ""))))
    key = _digest(repr((source, tools)).encode())
    # By process, since a fork copies a lock but not the thread that holds it.
    with _builds.setdefault((os.getpid(), key), threading.Lock()):
        if key not in _libraries:
            _libraries[key] = _cached_library(key) or _new_library(key, _compile(tools, source))
        return _libraries[key]


def _words(text: str) -> list[str]:
    try:
        return [word.strip('"') for word in shlex.split(text, posix=sys.platform != "win32")]
    except ValueError:  # an open quote: the compiler will name it
        return text.split()


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def _compilers() -> Iterator[tuple[tuple[str, ...], str]]:
    """The command and identity of each installed compiler, in order of preference."""
    chosen = os.environ.get("CC", "").strip()
    commands = [[chosen] if shutil.which(chosen) else _words(chosen)] if chosen else [["cc"], ["gcc"], ["clang"]]
    for words in commands:
        if words and (program := shutil.which(words[0])):
            # Later words may be programs too, as in "ccache gcc".
            yield (os.path.abspath(program), *words[1:]), _identity([*filter(None, map(shutil.which, words))])
    if not chosen and (zig := importlib.util.find_spec("ziglang")) and zig.origin:
        yield (sys.executable, "-m", "ziglang", "cc"), _identity([zig.origin])


def _identity(programs: list[str]) -> str:
    """File dates stand for versions, since asking the compiler would start a process at every import."""
    stamps = [(os.path.realpath(path), os.path.getsize(path), os.path.getmtime(path)) for path in programs]
    libc = platform.libc_ver() if sys.platform == "linux" else None
    return _digest(repr((stamps, sys.platform, libc, platform.machine(), _cpu())).encode())


def _cpu() -> str:
    fields = ("model name", "flags", "Features", "CPU implementer", "CPU part", "isa")
    found = []
    with contextlib.suppress(OSError), open("/proc/cpuinfo", errors="replace") as lines:
        for line in lines:
            if not line.strip():
                break
            if line.startswith(fields):
                found.append(line)
    # Where the CPU is unknown, hosts that share a home folder must not share native code.
    return "".join(found) or platform.node()


def _probe(command: tuple[str, ...], identity: str) -> Toolchain | None:
    """Find the optional flags that a compiler takes. A failure is not stored, so that a repair is noticed."""
    key = _digest(repr((command, identity, _FLAGS, _RESTRAINT, _VECTOR_MATH)).encode())
    for path in _intact(key):
        with contextlib.suppress(OSError):
            return Toolchain(command, identity, tuple(path.read_text().split()))

    def works(flags: tuple[str, ...]) -> bool:
        source = _probe_source([name for flag in flags for name in _VECTOR_MATH.get(flag, "").split()])
        try:
            _load_privately(_compile(Toolchain(command, identity, flags), source))
        except BuildError:
            return False
        return True

    # The best come first, so that the usual compiler is started once.
    plain = [(*_FLAGS, "-march=native", *_RESTRAINT), (*_FLAGS, "-march=native"), _FLAGS]
    with_vectors = [(*plain[0], *list(_VECTOR_MATH)[:count]) for count in range(len(_VECTOR_MATH), 0, -1)]
    flags = next(filter(works, [*with_vectors, *plain]), None)
    if flags is None:
        return None
    with contextlib.suppress(OSError):
        _store(key, " ".join(flags).encode(), ".flags")
    return Toolchain(command, identity, flags)


def _probe_source(vectorised: list[str]) -> str:
    """Source that loads only if the headers are there, and gcc finds a vector form of each of these functions."""
    lines, calls = ["#include <math.h>", "#include <stdlib.h>"], ["exp(y[i])"]
    if vectorised:
        lines += ["#if !defined(__GNUC__) || defined(__clang__)", "#error not gcc", "#endif"]
    for name in vectorised:
        types, arguments = ("double, double", "x[i], y[i]") if name in ("pow", "atan2", "hypot") else ("double", "x[i]")
        lines.append(f'__attribute__((simd("notinbranch"))) double {name}({types});')
        calls.append(f"{name}({arguments.replace('x[i]', f'x[i + {64 * len(calls)}]')})")
    loop = f"for (int i = 0; i < 64; i++) y[i] = {' + '.join(calls)};"
    return "\n".join([*lines, "void probe(double *x, double *y) {", "#pragma omp simd", loop, "}", ""])


def _compile(tools: Toolchain, source: str) -> bytes:
    libraries = ["-lmvec", "-lm"] if "-DADGEN_LIBMVEC" in tools.flags else ["-lm"]
    try:
        with tempfile.TemporaryDirectory(prefix="adgen-") as folder:
            code, built = Path(folder, "kernels.c"), Path(folder, "kernels" + _SUFFIX)
            code.write_text(source, encoding="utf-8")
            command = [*tools.command, *tools.flags, str(code), "-o", str(built), *libraries]
            done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace")
            if done.returncode != 0:
                raise BuildError(f"{shlex.join(command)} failed:\n{done.stderr[:4000]}")
            return built.read_bytes()
    except OSError as error:
        raise BuildError(f"could not build with {tools.command[0]}: {error}") from error


def _cache_folder() -> Path:
    if chosen := os.environ.get("ADGEN_CACHE"):
        folder = chosen
    elif sys.platform == "win32":
        folder = os.path.join(os.environ.get("LOCALAPPDATA") or "~/AppData/Local", "adgen")
    elif sys.platform == "darwin":
        folder = "~/Library/Caches/adgen"
    else:
        folder = os.path.join(os.environ.get("XDG_CACHE_HOME") or "~/.cache", "adgen")
    try:
        return Path(folder).expanduser().absolute()
    except RuntimeError as error:  # a user with no home folder
        raise OSError(error) from error


def _store(key: str, content: bytes, suffix: str) -> Path:
    """Cache `content` under its checksum, so that one rename publishes both."""
    root = _cache_folder()
    root.mkdir(mode=0o700, parents=True, exist_ok=True)
    path = root / key / (_digest(content) + suffix)
    path.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=root) as folder:
        draft = Path(folder, "draft")
        draft.write_bytes(content)
        draft.replace(path)
    return path


def _intact(key: str) -> list[Path]:
    """The files cached under `key` that match their checksums. Loading a truncated library would crash."""
    try:
        return [path for path in (_cache_folder() / key).iterdir() if _digest(path.read_bytes()) == path.stem]
    except OSError:
        return []


def _cached_library(key: str) -> ctypes.CDLL | None:
    for path in _intact(key):
        with contextlib.suppress(OSError):
            return ctypes.CDLL(str(path))
    return None


def _new_library(key: str, content: bytes) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(_store(key, content, _SUFFIX)))
    except OSError:  # the cache is read-only, full, or mounted noexec
        return _load_privately(content)


def _load_privately(content: bytes) -> ctypes.CDLL:
    """A loaded library outlives its file, so the folder can go at once."""
    problem = None
    # The temporary folder may be mounted noexec too; then only the cache is left.
    for in_cache in (False, True):
        try:
            parent = _cache_folder() if in_cache else None
            if parent:
                parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(prefix="adgen-", dir=parent, ignore_cleanup_errors=True) as folder:
                path = Path(folder, "kernels" + _SUFFIX)
                path.write_bytes(content)
                return ctypes.CDLL(str(path))
        except OSError as error:
            problem = problem or error
    raise BuildError(f"could not load the compiled library: {problem}")
