"""Telling a file's format by its first bytes."""

import codecs
from typing import IO

PARQUET_MAGIC = b"PAR1\x15"  # the last byte keeps a column that is named PAR1 from matching
_ZIP_MAGIC = b"PK\x03\x04"
_READABLE = {
    b"\x1f\x8b": "gzip",
    b"\x93NUMPY": ".npy",
    PARQUET_MAGIC: "Parquet",
    _ZIP_MAGIC: "xlsx",
    b"\x89HDF": ".h5ad",
}
_UNREADABLE = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook",
    b"ARROW1": "a Feather file",
    b"BZh91AY": "compressed with bzip2",
    b"\xfd7zXZ": "compressed with xz",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard",
    b"X\n\x00\x00": "an R data file",
    b"\x80\x04\x95": "a pickle",
    b"\x80\x05\x95": "a pickle",
}
_BYTE_ORDER_MARKS = {  # UTF-32 comes first, since its mark begins with that of UTF-16
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL_BYTES = set(range(32)) - set(b"\b\t\n\v\f\r\x1a\x1b")  # the others occur in text and logs


def format_of(file: IO[bytes]) -> str:
    """One of the readable formats, or else "text". A format that is known to be none is refused."""
    start = file.read(512)
    file.seek(0)
    if start.startswith(_ZIP_MAGIC) and _first_zipped_name(start).endswith(b".npy"):
        raise ValueError("The file is an .npz archive. Save the labels alone with numpy.save.")
    if unreadable := _marked(start, _UNREADABLE):
        raise ValueError(f"The file is {unreadable}. Save it as CSV, TSV, Parquet or xlsx.")
    return _marked(start, _READABLE) or "text"


def is_text(start: bytes) -> bool:
    """Whether a file that begins with `start` is plain text, in any encoding."""
    if _marked(start, _BYTE_ORDER_MARKS):
        return True
    if _marked(start, _READABLE | _UNREADABLE) or start.startswith(b"%PDF"):
        return False
    return _CONTROL_BYTES.isdisjoint(start)


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or the zero bytes of UTF-16."""
    if encoding := _marked(start, _BYTE_ORDER_MARKS):
        return encoding
    even_zeros = start[::2].count(0)
    odd_zeros = start[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(start) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _marked(start: bytes, meanings: dict[bytes, str]) -> str | None:
    return next((meaning for mark, meaning in meanings.items() if start.startswith(mark)), None)


def _first_zipped_name(start: bytes) -> bytes:
    """A zip file begins with 30 bytes about its first member, and then has that member's name."""
    length = int.from_bytes(start[26:28], "little")
    return start[30 : 30 + length]
