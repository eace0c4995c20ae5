"""Reading a text file however it was saved."""

import codecs
from pathlib import Path

from trialsim.core.errors import InputError
from trialsim.core.limits import MAX_FILE_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: Path) -> bytes:
    """A file's content, refused if it is missing or over the size limit."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"is larger than the limit of {MAX_FILE_BYTES // 10**6} MB.")
    return content


def unicode_encoding(content: bytes) -> str:
    """Which Unicode encoding the first bytes point to."""
    unmarked = (
        "utf-16-be" if content[:1] == b"\0" else "utf-16-le" if b"\0" in content[:2] else "utf-8"
    )
    return next((name for mark, name in _MARKS if content.startswith(mark)), unmarked)


def decode(content: bytes, encoding: str | None = None) -> str:
    """The text, by default of any Unicode encoding, with no mark and with plain line ends."""
    encoding = encoding or unicode_encoding(content)
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].count(b"\n") + 1
        raise InputError(f"line {line} is not {encoding.upper()} text. Save as UTF-8.") from None
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
