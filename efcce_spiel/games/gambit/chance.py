"""The moves of a chance node, whose probabilities may have been rounded."""

import decimal
import math

from efcce_spiel.games.gambit.tokens import Tokens

_FLOAT_ERROR = 1e-12
_MAX_ROUNDING_ERROR = 0.01


def read_chance_moves(tokens: Tokens) -> tuple[list[str], list[float]]:
    """Takes a list of labels and probabilities; returns these scaled to sum to 1."""
    start = tokens.position
    names, written, probabilities = [], [], []
    for _ in tokens.items("the chance moves"):
        names.append(tokens.label("a chance move's label"))
        written.append(tokens.next)
        probabilities.append(_read_probability(tokens))
    total = math.fsum(probabilities)
    error = abs(total - 1)
    if error > _FLOAT_ERROR and not _is_rounding(error, written):
        raise tokens.error(
            "probabilities that sum to 1 (fractions such as 1/3 are exact)",
            f"a sum of {total:.15g}",
            start,
        )
    return names, [probability / total for probability in probabilities]


def _read_probability(tokens: Tokens) -> float:
    position = tokens.position
    probability = tokens.number("a probability")
    if not 0 <= probability <= 1 + _FLOAT_ERROR:
        raise tokens.error("a probability from 0 to 1", repr(probability), position)
    return probability + 0.0  # Adding 0 turns -0.0 into 0.0.


def _is_rounding(error: float, written: list[str]) -> bool:
    """Returns whether rounding these numbers can have moved their sum by `error`.

    Integers and fractions are exact. Each decimal is off by less than half a unit in
    the last place. Writers drop trailing zeros, so that place is taken from the
    decimal with the most digits: next to 0.499, 0.5 stands for 0.500.
    """
    numbers = [decimal.Decimal(text).as_tuple() for text in written if "/" not in text]
    rounded = [(len(n.digits), int(n.exponent)) for n in numbers if int(n.exponent) < 0]
    if not rounded or error > _MAX_ROUNDING_ERROR + _FLOAT_ERROR:
        return False
    _, last_place = max(rounded)
    # The margin keeps float noise from deciding an error that equals the bound.
    return error < (len(rounded) / 2 - 0.01) * 10.0**last_place
