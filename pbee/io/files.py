"""The bytes, the text and the format of input files."""

import gzip
import hashlib
import io
import locale
import os
import re
import stat
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from difflib import get_close_matches
from pathlib import Path
from typing import BinaryIO, Literal

from pbee import limits
from pbee.access import validate_path
from pbee.cautions import SMALL, Diagnostic, caution
from pbee.errors import InputError
from pbee.io.read_report import get_recorders

ZIP_SIGNATURE = b"PK\x03\x04"
WORKBOOK_SIGNATURES = (ZIP_SIGNATURE, b"\xd0\xcf\x11\xe0")

_GZIP_SIGNATURE = b"\x1f\x8b"
_HEAD_BYTES = 2**16
_UNICODE_ENCODINGS = ("ascii", "utf_8", "utf_16", "utf_32")
_DOCUMENT_START = re.compile(r'\s*+(?:(?P<xml><[?!A-Za-z])|\{\s*+["}]|\[\s*+[{\[\]])')
_CODE_PAGE_DEPENDENT = re.compile(r"[^\x00-\x7f²³°\xa0–’€£]")


def read_bytes(path: str | Path, most: int | None = None) -> bytes:
    """Return the content of an input file of at most `most` bytes, by default `limits.FILE_BYTES`."""
    with _open_input(Path(path), most or limits.FILE_BYTES) as file:
        content = file.read()
    digest = hashlib.sha256(content).hexdigest()
    for inputs in get_recorders():
        inputs[str(Path(path))] = digest
    return content


def read_content(path: str | Path, max_bytes: int | None = None) -> bytes:
    """Return the bytes of an input file, decompressed if it is gzipped. `max_bytes` limits both sizes."""
    max_bytes = max_bytes or limits.FILE_BYTES
    content = read_bytes(path, max_bytes)
    if content.startswith(_GZIP_SIGNATURE):
        content = _decompress(io.BytesIO(content), max_bytes + 1, path)
    if len(content) > max_bytes:
        raise InputError(f"{path}: too large when decompressed; the limit is {max_bytes / 2**20:,.0f} MB")
    return content


def read_text(path: str | Path) -> str:
    """Return the text of an input file in UTF-8, UTF-16, UTF-32 or a Windows code page, with its own line ends."""
    return decode_text(read_content(path), str(path))[0]


def detect_format(path: str | Path) -> Literal["workbook", "xml", "json", "text", "binary"]:
    """Return the format of an input file from its first 64 kB: workbook, xml, json, other text, or binary."""
    with _open_input(Path(path), limits.FILE_BYTES) as file:
        head = file.read(_HEAD_BYTES)
        if head.startswith(_GZIP_SIGNATURE):
            file.seek(0)
            head = _decompress(file, _HEAD_BYTES, path)
    if head.startswith(WORKBOOK_SIGNATURES):
        return "workbook"
    with suppress(InputError):
        return detect_text_format(decode_text(head, str(path))[0])
    return "binary"


def detect_text_format(text: str) -> Literal["xml", "json", "text"]:
    """Return the format that the first characters of `text` show."""
    if match := _DOCUMENT_START.match(text):
        return "xml" if match["xml"] else "json"
    return "text"


def decode_text(content: bytes, source: str, declared_encoding: str | None = None) -> tuple[str, str | None]:
    """Return the text of `content`, and its code page if that was assumed. An XML file may declare its encoding."""
    from charset_normalizer import from_bytes

    # Excel saves in the system's code page. Latin-1 decodes any bytes, so the numbers of other locales are still read.
    code_page = locale.getencoding() if re.fullmatch(r"cp(?!65001)\d+", locale.getencoding()) else "cp1252"
    encodings = [*_UNICODE_ENCODINGS, declared_encoding or code_page, "latin_1"]
    # With no sample to score, the library takes the first valid encoding. Its scores misread short tables.
    match = from_bytes(
        content, steps=1, chunk_size=0, cp_isolation=encodings, preemptive_behaviour=bool(declared_encoding)
    ).best()
    if match is None or "\x00" in (text := str(match)):
        raise InputError(
            f"{source}: holds zero bytes, as binary and damaged files do; expected a text file. "
            "If it is UTF-16 with no byte-order mark, save it as UTF-8"
        )
    is_assumed = match.encoding not in (*_UNICODE_ENCODINGS, declared_encoding)
    return text.lstrip("\ufeff").removeprefix("ï»¿").rstrip("\x1a"), match.encoding if is_assumed else None


def check_code_page(source: str, code_page: str, texts: Iterable[str]) -> Iterator[Diagnostic]:
    """Yield a warning if one of `texts` depends on the assumed `code_page`."""
    if name := next(filter(_CODE_PAGE_DEPENDENT.search, texts), None):
        message, advice = f"not Unicode, so it is read as {code_page}", f"if {name[:40]!r} is wrong, save it as UTF-8"
        yield caution(message, advice, SMALL, "code-page-assumed", location=source)


@contextmanager
def _open_input(path: Path, max_bytes: int) -> Iterator[BinaryIO]:
    try:
        validate_path(path, allow_installed=True)
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: is a {'directory' if path.is_dir() else 'device or a pipe'}; expected a file")
        if status.st_size > max_bytes:
            raise InputError(f"{path}: {status.st_size / 2**20:,.1f} MB; the limit is {max_bytes / 2**20:,.0f} MB")
        with path.open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError(f"{path}: no such file{_suggest_file_name(path)}") from None
    except PermissionError:
        raise InputError(f"{path}: no permission to read it. If another program has it open, close it") from None
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read: {error.strerror if isinstance(error, OSError) else error}") from None


def _suggest_file_name(path: Path) -> str:
    with suppress(OSError):
        names = {name.casefold(): name for name in os.listdir(path.parent)[:5000]}
        if matches := get_close_matches(path.name.casefold(), names, n=1, cutoff=0.75):
            return f"; did you mean {names[matches[0]]!r}?"
    return ""


def _decompress(file: BinaryIO, max_bytes: int, path: str | Path) -> bytes:
    try:
        with gzip.open(file) as archive:
            return archive.read(max_bytes)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: damaged gzip archive ({error}); download or compress it again") from None
