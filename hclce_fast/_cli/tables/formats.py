"""A file's bytes: its format by the first of them, and the encoding of a text file."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from typing import IO

GZIP_ERRORS = (EOFError, zlib.error, gzip.BadGzipFile)
DOS_END = "\x1a"  # Ctrl-Z, with which old programs end a file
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
_BLOCK_BYTES = 2**20


def format_of(file: IO[bytes]) -> str:
    """One of the readable formats, or else "text". A format that is known to be none is refused."""
    start = file.read(512)
    file.seek(0)
    if start.startswith(_ZIP_MAGIC) and b".npy" in start:  # the name of its first member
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


def _marked_encoding(start: bytes) -> str | None:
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


def checked_encoding(file: IO[bytes], named: str | None, notes: list[str]) -> str:
    """The encoding that the user `named` or the file marks, or else UTF-8 or Windows-1252."""
    file.seek(0)
    known = named or _marked_encoding(file.read(4096))
    encoding = known or "utf-8"
    try:
        "".encode(encoding)  # refuses an unknown codec, and one that is not for text
    except LookupError as error:
        raise ValueError(f"--encoding {encoding!r} is unknown. Try utf-8 or cp1252.") from error

    fault = decoding_fault(file, encoding, notes)
    if fault and not known and not _has_utf8_letters(file):
        notes.append("The file is not UTF-8: assumed Windows-1252 (see --encoding).")
        encoding = "cp1252"
        fault = decoding_fault(file, encoding, notes)
    if fault:
        near = fault.object[max(0, fault.start - 20) : fault.end + 20]
        raise ValueError(
            f"The file is not valid {known or 'UTF-8'} text near {near!r}. Name its encoding with "
            "--encoding; if that is right, the file is truncated or corrupt."
        ) from fault
    return encoding


def _blocks(file: IO[bytes], encoding: str, errors: str = "strict") -> Iterator[str]:
    file.seek(0)
    raw_blocks = iter(lambda: file.read(_BLOCK_BYTES), b"")
    return codecs.iterdecode(raw_blocks, encoding, errors)


def _has_utf8_letters(file: IO[bytes]) -> bool:
    """Whether there are valid UTF-8 sequences beyond ASCII, which rule out Windows-1252."""
    return not all(block.isascii() for block in _blocks(file, "utf-8", "ignore"))


def decoding_fault(file: IO[bytes], encoding: str, notes: list[str]) -> UnicodeDecodeError | None:
    """Decode the whole file, and return the first fault, if there is one."""
    block = ""
    try:
        for block in _blocks(file, encoding):
            if "\0" in block:
                raise ValueError(
                    "The file has zero bytes, so it is corrupt or not a table. Give CSV, TSV, "
                    "Parquet, xlsx, .npy or .h5ad, or name the text's encoding with --encoding."
                )
    except UnicodeDecodeError as fault:
        return fault
    ending = block.rstrip(DOS_END)
    if ending and not ending.endswith(("\r", "\n")):
        notes.append("The last line has no line break: check that the file is complete.")
    return None
