"""The rows that a view returns."""

import math
from typing import Any, NamedTuple, Self


class Estimated(float):
    """A number from sampled plays. At 95% confidence, the truth is within `error`."""

    __slots__ = ("error",)
    error: float

    def __new__(cls, value: float, error: float) -> Self:
        number = super().__new__(cls, value)
        number.error = error
        return number

    def digits(self) -> int:
        """Returns how many to print, so that rounding adds little to the error."""
        ratio = abs(self) / self.error if self.error else 0.0
        return min(int(math.log10(max(ratio, 100))) + 2, 15)

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimated, (float(self), self.error)

    def __repr__(self) -> str:
        return f"<estimate {self:.{self.digits()}g} +- {self.error:.2g}>"

    def __str__(self) -> str:
        return repr(float(self))


class Outcome(NamedTuple):
    """One way for the game to go when all obey.

    Attributes:
      probability: Of exactly this play.
      history: Its action ids in the turn-based game, with chance's.
      moves: Their names.
      payoffs: One for each player.

    Example:
      >>> import efcce_spiel as es
      >>> (outcome,) = es.describe("matrix_rps", lambda state: 0).outcomes()
      >>> outcome.probability, outcome.moves
      (1.0, ('Rock', 'Rock'))
    """

    probability: float
    history: tuple[int, ...]
    moves: tuple[str, ...]
    payoffs: tuple[float, ...]


class StrategyRow(NamedTuple):
    """What happens at one infoset.

    Attributes:
      player: Who moves there.
      infoset: Its key, as `SequenceForm.infosets` gives it.
      reach: The probability that play arrives there when all obey.
      advice: The probability of each legal action id, given that play arrives. It is
        empty if `reach` is 0.
      gain: What the best blind causal deviation there gains over obeying. It is not
        divided by `reach`, and may be negative. It is NaN in an estimate.

    Example:
      >>> import efcce_spiel as es
      >>> (row,) = es.describe("matrix_rps", lambda state: 0).strategy(player=0)
      >>> row.advice, row.gain
      ({0: 1.0, 1: 0.0, 2: 0.0}, 1.0)
    """

    player: int
    infoset: str
    reach: float
    advice: dict[int, float]
    gain: float


class NamedRow(NamedTuple):
    """A `StrategyRow`, with the ids and the names of its legal actions.

    Where a sampled device has no policy, it plays uniformly.
    """

    row: StrategyRow
    actions: tuple[int, ...]
    names: tuple[str, ...]
    has_policy: bool = True
