"""From a path to bytes, and from bytes to text."""

import codecs
import gzip
import zlib
from pathlib import Path

from adgen.errors import AdgenError

ZIP = b"PK\x03\x04"
SAVE_AS = "Save the table as CSV or .xlsx."
NAME_THE_ENCODING = (
    "Name the file's encoding, as in --encoding cp1252 (Western Windows; also cp1250, cp1251, gbk, cp932, cp949), "
    "or save it as UTF-8."
)

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls workbook, or one with a password",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"PAR1\x15": "a Parquet file",
    b"\x93NUMPY": "a NumPy array",
    b"%PDF-": "a PDF document",
    b"<stata_dta>": "a Stata file",
    b"$FL2": "an SPSS file",
}
_MARKS = {  # UTF-32's begins with UTF-16's
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read(path: str | Path) -> bytes:
    try:
        content = Path(path).read_bytes()
    except OSError as error:
        raise AdgenError(f"cannot read {path}: {error.strerror}", remedy="Give the path of a table.") from error
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.decompress(content)
        except (OSError, EOFError, zlib.error) as error:
            raise AdgenError(f"{path} is a damaged gzip file: {error}", remedy="Copy or compress it again.") from error
    for signature, kind in _OTHER_FORMATS.items():
        if content.startswith(signature):
            raise AdgenError(f"{path} is {kind}, which adgen does not read", remedy=SAVE_AS)
    return content


def decode(source: str, content: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether bytes of an unknown code page became U+FFFD. Numbers read the same in all of them."""
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), encoding)
    encoding = encoding or _unmarked_utf16(content[:2000])
    is_garbled = False
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        text, is_garbled = content.decode(encoding or "utf-8", "replace"), True
        if encoding and encoding != "utf-8":
            row = content[: error.start].decode(encoding, "replace").count("\n") + 1
            raise AdgenError(f"{source}, row {row} is not valid {encoding}", remedy=NAME_THE_ENCODING) from error
    except (LookupError, UnicodeError) as error:
        raise AdgenError(f"--encoding {encoding} is no known encoding", remedy=NAME_THE_ENCODING) from error
    start = text[:2000]
    if sum(letter < "\t" for letter in start) > len(start) / 50 + 2:
        raise AdgenError(f"{source} is not a text file", remedy=SAVE_AS)
    if start.lstrip().lower().startswith(("<!doctype", "<html", "<?xml", "<table", '{"', "[{", "{\n", "[\n")):
        raise AdgenError(f"{source} holds HTML, XML or JSON", remedy=SAVE_AS)
    # Ctrl-Z ends files from DOS programs.
    return text.lstrip("\ufeff").rstrip("\x1a"), is_garbled


def _unmarked_utf16(start: bytes) -> str | None:
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) <= len(start) / 4:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"
