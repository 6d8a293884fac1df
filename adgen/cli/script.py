"""Reading and running the user's file, and reporting its errors by line."""

import ast
import codecs
import contextlib
import importlib.util
import io
import linecache
import os
import sys
import sysconfig
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from adgen.errors import AdgenError, Origin
from adgen.isolation import quietly

_SAVE_AS_UTF8 = "Save the file as UTF-8."
_NOT_THE_USERS = (
    *(sysconfig.get_path(name) + os.sep for name in ("stdlib", "purelib", "platlib")),
    str(Path(__file__).parent.parent) + os.sep,
)


class Stop(BaseException):
    """Ends a run early. It is no Exception, so that the script's own handlers let it pass."""


class Script:
    def __init__(self, path: Path) -> None:
        self.name = str(path)
        self.file = os.path.abspath(path)
        self.module = ModuleType("__main__")
        text = self._read()
        with self.blamed(), warnings.catch_warnings(action="ignore"):
            self.tree = ast.parse(text, self.file)
            self.code = compile(self.tree, self.file, "exec", dont_inherit=True)

    def _read(self) -> str:
        try:
            content = Path(self.file).read_bytes()
        except OSError as error:
            raise AdgenError(f"cannot read {self.name}: {error.strerror}") from error
        if self.file.lower().endswith(".ipynb"):
            raise AdgenError(f"{self.name} is a notebook", remedy="Call adgen.compile(f, *example) in a cell.")
        if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
            raise AdgenError("Python cannot run a file saved as UTF-16", Origin(self.file, 1, ""), _SAVE_AS_UTF8)
        if b"\0" in content:
            origin = self._byte_origin(content, content.index(b"\0"))
            raise AdgenError("this line holds a NUL byte, which Python source cannot", origin, _SAVE_AS_UTF8)
        try:
            return importlib.util.decode_source(content)
        except (SyntaxError, UnicodeError, LookupError) as error:
            # Where the first two lines do not decode, the search for a declaration hides the place.
            cause = error if isinstance(error, UnicodeDecodeError) else error.__context__
            if not isinstance(cause, UnicodeDecodeError):
                raise AdgenError(str(error), Origin(self.file, 1, ""), _SAVE_AS_UTF8) from error
            origin = self._byte_origin(content, content.find(cause.object) + cause.start)
            problem = f"the byte {cause.object[cause.start]:#x} is not valid in the encoding {cause.encoding}"
            raise AdgenError(problem, origin, _SAVE_AS_UTF8) from error

    def _byte_origin(self, content: bytes, offset: int) -> Origin:
        line = len(content[: offset + 1].splitlines())
        return Origin(self.file, line, repr(content.splitlines()[line - 1].strip()[:120])[2:-1])

    def run(self, as_main: bool, remedy: str | None = None, only: list[ast.stmt] | None = None) -> None:
        """Run the file, or `only` these statements, in a new `self.module`, until it ends or raises Stop."""
        code = self.code if only is None else compile(ast.Module(only, []), self.file, "exec", dont_inherit=True)
        name = "__main__" if as_main else f"_user_{Path(self.file).stem}"
        self.module = ModuleType(name)
        self.module.__file__ = self.file
        folder = os.path.dirname(os.path.realpath(self.file))
        os.environ["MPLBACKEND"] = "Agg"  # plt.show() would wait for its window to close
        saved = sys.modules["__main__"], sys.argv, sys.stdin
        sys.modules[name], sys.argv, sys.stdin = self.module, [self.file], io.TextIOWrapper(io.BytesIO(), "utf-8")
        sys.path.insert(0, folder)
        try:
            with self.blamed(remedy), quietly(), contextlib.suppress(Stop):
                try:
                    exec(code, vars(self.module))
                except SystemExit as stop:
                    if stop.code:
                        raise
        finally:
            sys.modules["__main__"], sys.argv, sys.stdin = saved
            # Functions may still import siblings, but these must not hide the libraries that adgen has yet to import.
            with contextlib.suppress(ValueError):
                sys.path.remove(folder)
            sys.path.append(folder)

    @contextlib.contextmanager
    def blamed(self, remedy: str | None = None) -> Iterator[None]:
        """Turn an exception into an AdgenError at the last line of the user's that it passed through."""
        try:
            yield
        except (Exception, SystemExit) as error:
            if isinstance(error, AdgenError) and error.origin:
                raise
            if isinstance(error, SyntaxError) and error.filename and error.lineno and os.path.isfile(error.filename):
                origin = origin_at(error.filename, error.lineno)
                raise AdgenError(f"{type(error).__name__}: {error.msg}", origin) from error
            places = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
            users = [origin_at(file, line) for file, line in places if file == self.file or is_users(file)]
            problem = f"{type(error).__name__}: {error}".removesuffix(": ")
            if not users:
                raise AdgenError(f"{self.name}: {problem}", remedy=remedy) from error
            raise AdgenError(problem, users[-1], remedy) from error


def origin_at(file: str, line: int) -> Origin:
    return Origin(file, line, linecache.getline(file, line).strip())


def is_users(file: str) -> bool:
    return os.path.isfile(file) and not file.startswith(_NOT_THE_USERS) and "site-packages" not in Path(file).parts
