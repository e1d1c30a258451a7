"""The one place that decodes users' text files."""

import codecs
import re
import unicodedata
from pathlib import Path

from pipelines.errors import InputError

MAX_TEXT_BYTES = 64 * 2**20

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
_LINE_END = re.compile("\r*\n|[\r\u2028\u2029]")
_TERMINAL_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_FENCE = re.compile(r"^[ \t]*```[\w-]*[ \t]*$", re.M)


def unreadable(path: Path | str, error: OSError) -> InputError:
    return InputError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.")


def read_text(path: Path | str, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The file's text, without byte-order marks or Markdown fences, and with every line ending in a line feed."""
    try:
        with Path(path).open("rb") as file:
            raw = file.read(max_bytes + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(raw) > max_bytes:
        raise InputError(f"{path} is larger than the limit of {max_bytes:,} bytes for text. Is it the right file?")
    encoding = _wide_encoding(raw)
    try:
        text = raw.decode(encoding) if encoding else decode_narrow(raw.removeprefix(codecs.BOM_UTF8))
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not valid {encoding} text at byte {error.start}. Save it as UTF-8.") from None
    # DOS tools end a file with Ctrl-Z, and files that were joined keep a mark at each seam.
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if "\x00" in text:
        raise InputError(f"{path} holds binary data where text was expected. Save it as plain UTF-8 text.")
    # A pattern is slow on megabytes, so the usual line end goes first without one.
    if text.count("\r") == text.count("\r\n"):
        text = text.replace("\r\n", "\n")
    if any(end in text for end in "\r\u2028\u2029"):
        text = _LINE_END.sub("\n", text)
    if "\x1b" in text:
        text = _TERMINAL_COLOUR.sub("", text)
    # A fence leaves an empty line, so that messages still count lines as an editor does.
    return _FENCE.sub("", text) if "```" in text else text


def composed(name: str) -> str:
    """macOS writes a letter and its accent apart, and keyboards write them as one."""
    return unicodedata.normalize("NFC", name)


def without_accents(name: str) -> str:
    """For matching a name: a pattern's \\w takes no accent or vowel sign that is written apart."""
    return "".join(character for character in name if not unicodedata.category(character).startswith("M"))


def decode_narrow(raw: bytes) -> str:
    """UTF-8, with any byte that is not UTF-8 taken from the Western Windows code page."""
    text = raw.decode("utf-8", errors="surrogateescape")
    return text if text.isascii() else text.translate(_WINDOWS_1252)


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark, the zero bytes of ASCII characters give the width and the byte order away.
    head = raw[:4096]
    if b"\x00" not in head:
        return None
    for encoding, width in (("utf-32-le", 4), ("utf-32-be", 4), ("utf-16-le", 2), ("utf-16-be", 2)):
        text = head.decode(encoding, errors="ignore")
        readable = sum(character.isascii() and (character.isprintable() or character.isspace()) for character in text)
        if len(raw) % width == 0 and readable > len(head) / width / 2:
            return encoding
    return None
