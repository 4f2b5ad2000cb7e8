"""From a path to text, in the encodings that editors save."""

import codecs

from efcce_spiel.support.errors import GameError
from efcce_spiel.support.text import printable

_BYTE_ORDER_MARKS = (  # UTF-32's first, as one of them starts with UTF-16's.
    (codecs.BOM_UTF32_LE, "UTF-32-LE"),
    (codecs.BOM_UTF32_BE, "UTF-32-BE"),
    (codecs.BOM_UTF16_LE, "UTF-16-LE"),
    (codecs.BOM_UTF16_BE, "UTF-16-BE"),
    (codecs.BOM_UTF8, "UTF-8"),
)


def read_text(path: str) -> str:
    """Returns a file's text with Unix line ends, or raises `GameError`."""
    try:
        with open(path, "rb") as file:
            data = file.read()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise GameError(
            f"Can't read {printable(path)}: {reason}. "
            "Give the path of a readable .efg or .nfg file."
        ) from error
    encodings = _possible_encodings(data)
    for encoding in encodings:
        try:
            return _with_unix_line_ends(data.decode(encoding)).lstrip("\ufeff")
        except UnicodeDecodeError as error:
            bad_byte = error.start
    line = _with_unix_line_ends(data[:bad_byte].decode(encoding)).count("\n") + 1
    raise GameError(
        f"{printable(path)}, line {line}: expected text in {' or '.join(encodings)}, "
        f"found the byte 0x{data[bad_byte]:02x}. Save the game as UTF-8 text."
    )


def _possible_encodings(data: bytes) -> list[str]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return [encoding]
    # A game starts with an ASCII character, which has one zero byte in UTF-16.
    if data[:1] == b"\0":
        return ["UTF-16-BE"]
    if data[1:2] == b"\0":
        return ["UTF-16-LE"]
    return ["UTF-8", "Windows-1252"]


def _with_unix_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")
