"""Text for a terminal, and a hash of text."""

import hashlib
import math
from collections.abc import Iterable, Sequence


def hash_of(text: str) -> int:
    """Returns an int64 that is the same in every process. Saved files depend on it."""
    digest = hashlib.blake2b(text.encode(errors="surrogatepass"), digest_size=8)
    return int.from_bytes(digest.digest(), "little", signed=True)


def printable(text: str) -> str:
    """Escapes line breaks and control codes, which a game's labels may hold."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def one_line(text: str) -> str:
    """Joins a game's lines with slashes, for a cell or a sentence."""
    return printable(" / ".join(filter(None, map(str.strip, text.split("\n")))))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def table(rows: Sequence[Sequence[str]]) -> str:
    """Returns rows of cells in aligned columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def without_noise(value: float, noise: Iterable[float]) -> float:
    """Returns 0 for a value within the rounding noise of all players who have any."""
    return 0.0 if abs(value) <= min(filter(None, noise), default=0.0) else value


def gap_text(gap: float, noise: Iterable[float], style: str = ".3e") -> str:
    return format(gap, style) if without_noise(gap, noise) else "0"


def amount(value: float, digits: int) -> str:
    """Returns so many digits, or more if a large payoff would lose its hundredths."""
    if 10 <= abs(value) < 1e15:
        digits = min(max(digits, int(math.log10(abs(value))) + 3), 15)
    return f"{value:.{digits}g}"
