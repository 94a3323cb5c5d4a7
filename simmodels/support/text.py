"""Reading text as people save it. Every file of a user's is opened here."""

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path
from typing import IO, Any, NamedTuple, TextIO

from allocgym.simmodels.support.logs import logger

FilePath = str | os.PathLike[str]
COMPRESSIONS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma}
DAMAGED = (EOFError, gzip.BadGzipFile, lzma.LZMAError, zlib.error)
"""What reading a compressed file raises if it is cut off or corrupt."""

_SIGNATURES = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
_CHUNK = 1 << 20
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_UNICODE = ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be", "utf-8")
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1259), 932, 936, 949, 950, 850)]


class Encoding(NamedTuple):
    """`marked` is true if the file begins with a byte-order mark."""

    name: str
    marked: bool = False


def read_text(path: FilePath, megabytes: int) -> str:
    """The text of a file of at most that size, with \\n line ends."""
    check_size(path, megabytes)
    with open_text(path, encoding_of(path)) as file:
        try:
            return file.read().replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeDecodeError as error:
            raise ValueError(
                f"{path} is not valid {error.encoding.upper()}: save it as UTF-8"
            ) from None


def check_size(path: FilePath, megabytes: int) -> None:
    """Refuse a file that is larger than that, or would be when unpacked."""
    size = os.path.getsize(path)
    if size <= megabytes * 1e6 and Path(path).is_file():
        size = _unpacked_size(path, megabytes * 1e6)
    if size > megabytes * 1e6:
        raise ValueError(
            f"{path} holds {size / 1e6:,.1f} MB or more, and the limit for such a file is "
            f"{megabytes} MB"
        )


def _unpacked_size(path: FilePath, enough: float) -> int:
    if zipfile.is_zipfile(path):  # A workbook's markup takes about five times its text.
        with zipfile.ZipFile(path) as archive:
            return sum(member.file_size for member in archive.infolist()) // 5
    size = 0
    for chunk in _chunks(path):
        if (size := size + len(chunk)) > enough:
            break
    return size


def _open_bytes(path: FilePath) -> IO[bytes]:
    """The file's contents, unpacked if they are compressed."""
    with Path(path).open("rb") as file:
        start = re.sub(rb"^BZh\d", b"BZh9", file.read(8))
    packer: Any = next((own for mark, own in _SIGNATURES.items() if start.startswith(mark)), io)
    return packer.open(path, "rb")


def _chunks(path: FilePath) -> Iterator[bytes]:
    try:
        with _open_bytes(path) as file:
            while chunk := file.read(_CHUNK):
                yield chunk
    except DAMAGED as error:
        raise ValueError(f"{path} is damaged or cut off ({error}): copy it again") from None


def open_text(path: FilePath, encoding: Encoding) -> TextIO:
    """The text after any mark, with its line ends as they are."""
    file = io.TextIOWrapper(_open_bytes(path), encoding.name, newline="")
    file.buffer.seek(len("\ufeff".encode(encoding.name)) if encoding.marked else 0)
    return file


def encoding_of(path: FilePath, given: str | None = None, words: Iterable[str] = ()) -> Encoding:
    """What a file's mark names, or else `given`, or else UTF-8 if it is valid, or a code page.

    The code page is the one in which most of the expected `words` appear. With none to go by, text
    that looks Latin gets the first that fits, and a warning shows what that made of it.
    """
    if Path(path).exists() and not Path(path).is_file():
        raise ValueError(f"{path} is a folder, a pipe or a device: name a file")
    head = next(_chunks(path), b"")
    for name in _UNICODE:
        if head.startswith("\ufeff".encode(name)):
            return Encoding(name, marked=True)
    if given is not None:
        try:
            "".encode(given)
        except LookupError:
            raise ValueError(f"unknown encoding {given!r}: use one such as cp1250") from None
        return Encoding(codecs.lookup(given).name)
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError(f"{path} is a workbook or an archive: save it as plain text")
    if b"\0" in head:
        for name in ("utf-16-le", "utf-16-be"):
            if re.fullmatch(r"[^\0]*\n[^\0]*", head[: 1 << 16].decode(name, "replace")):
                return Encoding(name)
        raise ValueError(
            f"{path} is not text, or is UTF-16 that cannot be told as such: save it as UTF-8"
        )
    fault = _first_fault(path)
    return Encoding("utf-8" if fault is None else _code_page(path, *fault, head, words))


def _first_fault(path: FilePath) -> tuple[int, bytes] | None:
    """The first line that is not UTF-8, and its bytes around the fault."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    line = 1
    seen_utf8 = False
    for chunk in chain(_chunks(path), [b""]):
        try:
            seen_utf8 |= not decoder.decode(chunk, final=not chunk).isascii()
        except UnicodeDecodeError as error:
            *before, start = re.split(rb"\r\n?|\n", error.object[: error.start])
            line += len(before)
            strange = re.sub(r"[\0-\x7f]", "", error.object.decode("utf-8", "replace"))
            if seen_utf8 or 2 * strange.count("\ufffd") <= len(strange):
                raise ValueError(
                    f"{path}, line {line}: this is not UTF-8, as other lines are. Save the "
                    "whole file as UTF-8"
                ) from None
            return line, start[-20:] + error.object[error.start :][:20].splitlines()[0]
        line += chunk.count(b"\n")
    return None


def _code_page(path: FilePath, line: int, sample: bytes, head: bytes, words: Iterable[str]) -> str:
    telling = [word.casefold() for word in words if not word.isascii()]
    scores = {}
    for name in _CODE_PAGES:
        try:
            text = codecs.getincrementaldecoder(name)().decode(head).casefold()
        except UnicodeDecodeError:
            continue
        scores[name] = sum(word in text for word in telling)
    best = max(scores, key=scores.__getitem__)  # The last code page fits any bytes.
    if not scores[best] and re.search(rb"[\x80-\xff]{4}", head):
        raise ValueError(
            f"{path}, line {line}: this is neither UTF-8 nor in a Latin code page. Save it as "
            "UTF-8, or for a table name its encoding, such as cp1251"
        )
    if not scores[best]:
        logger.warning(
            "%s is not UTF-8, and is read as %s, which makes %r of line %d. If that is wrong, "
            "save it as UTF-8.",
            *(path, best, sample.decode(best, "replace"), line),
        )
    return best
