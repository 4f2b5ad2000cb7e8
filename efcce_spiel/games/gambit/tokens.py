"""The labels, numbers and braces that both formats are made of."""

import math
import re
from collections.abc import Iterator

from efcce_spiel.support.errors import GameError, quoted

# A label, a word or number, a brace, or the quote of a label that never ends.
# Commas and white space only separate tokens.
_TOKEN = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|[^\s,{}"]+|[{}"]', re.DOTALL)
_ESCAPE = re.compile(r'\\(["\\])')
_NUMBER = re.compile(
    r"[+-]?(?:[0-9]+/(?P<denominator>[0-9]+)"
    r"|(?P<digits>[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?(?P<exponent>[0-9]+))?)"
)
_MAX_NUMBER_LENGTH = 4000  # Python converts at most 4300 digits to an int.
_MAX_WHOLE_NUMBER_LENGTH = 18
_MAX_EXPONENT = 999


class Tokens:
    """A cursor over a file's tokens.

    Methods that take a token raise `GameError` if it is of another kind. Their
    `what` is the phrase that follows "expected" in the message.

    Attributes:
      text: The whole file.
      next: The token to be taken next, as written; "" at the end of the file.
      position: Where in `text` it starts. At the end, where the last one started.
    """

    def __init__(self, text: str, file_name: str) -> None:
        self.text = text
        self.next = ""
        self.position = 0
        self._file_name = file_name
        self._matches = _TOKEN.finditer(text)
        self._advance()

    def at_label(self) -> bool:
        return len(self.next) > 1 and self.next[0] == '"'

    def word(self, choices: tuple[str, ...], what: str) -> str:
        """Takes one of `choices`."""
        if self.next not in choices:
            raise self.unexpected(what)
        return self._advance()

    def label(self, what: str) -> str:
        """Takes text in double quotes, and returns it without quotes or escapes."""
        if not self.at_label():
            raise self.unexpected(f"{what} in double quotes")
        label = self._advance()[1:-1]
        return _ESCAPE.sub(r"\1", label) if "\\" in label else label

    def optional_label(self) -> str:
        """Takes a label if there is one, or else returns ""."""
        return self.label("a label") if self.at_label() else ""

    def whole_number(self, what: str) -> int:
        """Takes a number of digits alone."""
        token = self.next
        if not (token.isascii() and token.isdigit()):
            raise self.unexpected(what)
        if len(token) > _MAX_WHOLE_NUMBER_LENGTH:
            raise self.unexpected(
                f"{what} of at most {_MAX_WHOLE_NUMBER_LENGTH} digits"
            )
        return int(self._advance())

    def number(self, what: str) -> float:
        """Takes an integer, decimal or fraction, and returns the nearest float."""
        if len(self.next) > _MAX_NUMBER_LENGTH:
            raise self.unexpected(f"{what} of at most {_MAX_NUMBER_LENGTH} characters")
        match = _NUMBER.fullmatch(self.next)
        if not match:
            raise self.unexpected(f"{what} (a number such as 2, -0.5, 1e3 or 2/3)")
        try:
            value = _fraction(match) if match["denominator"] else _decimal(match)
        except ZeroDivisionError:
            raise self.unexpected(f"{what} whose denominator is not 0") from None
        except OverflowError:
            raise self.unexpected(f"{what} in the range of a 64-bit float") from None
        self._advance()
        return value

    def items(self, what: str) -> Iterator[None]:
        """Takes the braces of a list, and yields for the caller to take each item."""
        start = self.position
        if self.next != "{":
            raise self.unexpected(f"'{{' and then {what}")
        self._advance()
        while self.next != "}":
            if self.next in ("", '"', "p", "c", "t"):
                # A lost quote or brace shows late, so point back to the list.
                raise self.unexpected(
                    f"'}}' to close {what} from line {self.line(start)}"
                )
            yield
        self._advance()

    def finish(self, after: str) -> None:
        """Checks that nothing is left."""
        if self.next:
            raise self.unexpected(f"the end of the file after {after}")

    def line(self, position: int) -> int:
        """Returns a position's line number. It scans the text, so is for errors."""
        return self.text.count("\n", 0, position) + 1

    def error(self, expected: str, found: str, position: int) -> GameError:
        """Returns the error for a mistake at `position`."""
        return GameError(
            f"{self._file_name}, line {self.line(position)}: "
            f"expected {expected}, found {found}."
        )

    def unexpected(self, expected: str) -> GameError:
        """Returns the error for a wrong next token."""
        special = {"": "the end of the file", '"': "a quote that is never closed"}
        found = special.get(self.next) or quoted(self.next, 60)
        return self.error(expected, found, self.position)

    def _advance(self) -> str:
        taken = self.next
        match = next(self._matches, None)
        if match:
            self.next, self.position = match[0], match.start()
        else:
            self.next = ""
        return taken


def _fraction(match: re.Match[str]) -> float:
    numerator, denominator = map(int, match[0].split("/"))
    value = numerator / denominator
    if numerator and not value:
        raise OverflowError
    return value


def _decimal(match: re.Match[str]) -> float:
    value = float(match[0])
    vanished = not value and match["digits"].strip("0.")
    if vanished or math.isinf(value) or int(match["exponent"] or 0) > _MAX_EXPONENT:
        raise OverflowError
    return value
