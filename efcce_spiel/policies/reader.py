"""The policy reader: both methods ask every policy through one of these.

It decides which state a policy is shown, what its answer and its errors mean, and
whether it is a policy at all. `kinds.py` picks the reader for each kind of policy.
"""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

import pyspiel

from efcce_spiel.policies.answers import TOLERANCE, is_uniform, read_answer
from efcce_spiel.policies.turn import Turn

# Asks a policy, in one form of the game. Returns its answer, in any shape.
Question = Callable[[Turn], Any]
# A table looks up the infoset and nothing else, so it needs no checks. An opaque one
# may also make up an entry that it lacks. Code may do anything.
Kind = Literal["table", "opaque table", "code"]

# A policy that draws its action is caught by asking it again. So many times, a fair
# coin falls the same way once in 65,000 tries.
_REPEATS = 16
_SPARE_REPEATS = 2000  # For one policy in all. After those, it is asked again
_RARELY = 16  # at one infoset in so many.


class TwoAnswersError(ValueError):
    """A policy's `answers` at two states differ, though they must not."""

    answers: tuple[str, str]


class MissingEntryError(ValueError):
    """A policy has no entry at an infoset."""


class PolicyReader:
    """Reads one policy, for one player or for all.

    Attributes:
      kind: What we know of how it answers.
      is_uniform_by_default: Whether it is meant to play uniformly without an entry.
      policy: The user's.
      note: Is added to any error in asking it.
    """

    def __init__(
        self,
        policy: Any,
        questions: Sequence[Question],
        kind: Kind = "code",
        is_uniform_by_default: bool = False,
    ) -> None:
        """The first of `questions` to find an entry is the only one asked after it."""
        self.policy, self._questions = policy, list(questions)
        self.kind, self.is_uniform_by_default = kind, is_uniform_by_default
        self._spare_repeats, self._count, self.note = _SPARE_REPEATS, 0, ""

    def read(self, turn: Turn) -> list[float] | None:
        """Returns the probability of each legal action, or None if it has no entry."""
        odds = self.ask(turn)
        if self.kind == "code" and len(turn.legal) > 1:
            for _ in range(self._repeats(odds)):
                self.confirm(turn, odds)
        return odds

    def require(self, turn: Turn) -> list[float] | None:
        """Does what `read` does, and refuses a policy that should have an entry."""
        if (odds := self.read(turn)) is None and not self.is_uniform_by_default:
            raise MissingEntryError(
                f"The policy is missing {turn}. Give a joint policy, for every "
                "infoset of every player of this game; or use estimate, which "
                "plays uniformly where an entry is missing."
            )
        return odds

    def confirm(self, turn: Turn, odds: Sequence[float] | None) -> None:
        """Refuses a policy that does not give `odds` again at this infoset."""
        again = self.ask(turn)
        if again is None or odds is None:
            if again is None and odds is None:
                return
        elif all(abs(a - b) <= TOLERANCE for a, b in zip(again, odds, strict=True)):
            return
        error = TwoAnswersError(
            f"The policy gives two answers at {turn}: {_brief(odds)} and "
            f"{_brief(again)}. A policy may use only what the player knows. It must "
            "return probabilities instead of drawing an action, and keep no memory of "
            "earlier calls."
        )
        error.answers = _brief(odds), _brief(again)
        raise error

    def check_order(self, turns: Sequence[Turn]) -> None:
        """Refuses a policy whose answers depend on what it was asked before."""
        answers = [(turn, self.ask(turn)) for turn in turns]
        for turn, odds in reversed(answers):
            self.confirm(turn, odds)

    def ask(self, turn: Turn) -> list[float] | None:
        """Does what `read` does, without its check."""
        try:
            return self._first_entry(turn)
        except Exception as error:
            if self.note:
                error.add_note(self.note)
            raise

    def _first_entry(self, turn: Turn) -> list[float] | None:
        for question in self._questions:
            try:
                answer = question(turn)
            except Exception as error:  # A user's code may raise anything.
                if self._means_no_entry(error, turn):
                    continue
                raise _explained(error, turn)  # noqa: B904  It sets its own cause.
            if (odds := read_answer(answer, turn)) is not None:
                self._questions = [question]
                return odds
        return None

    def _repeats(self, odds: list[float] | None) -> int:
        self._count += 1
        if self._spare_repeats <= 0:
            return int(self._count % _RARELY == 0)
        repeats = _REPEATS if odds is not None and max(odds) == 1 else 1
        self._spare_repeats -= repeats
        return repeats

    def _means_no_entry(self, error: Exception, turn: Turn) -> bool:
        if isinstance(error, pyspiel.SpielError):  # From a table of C++ CFR.
            return str(error).startswith("No policy found")
        if not isinstance(error, KeyError) or len(error.args) != 1:
            return False
        (key,) = error.args
        if type(key) is int:  # As from a `JointRLAgentPolicy` that lacks this player.
            players = getattr(self.policy, "player_ids", None)
            is_listed = not isinstance(players, list) or key in players
            return key == turn.player and not is_listed
        own = {*turn.strings(), str(turn.turn_based()), str(turn.simultaneous())}
        parts = key if isinstance(key, tuple) else (key,)
        return any(isinstance(part, str) and part in own for part in parts)


Finding = Literal["entries", "uniform", "nothing", "error"]


def probe(policy: Any, question: Question, turns: Iterable[Turn]) -> Finding:
    """Says what a policy shows at some turns, when it is asked in one way.

    One that plays uniformly at all of them may be hiding that it has no entries.
    """
    reader, found = PolicyReader(policy, [question]), set[Finding]()
    with contextlib.suppress(Exception):  # It is raised again, if this way is chosen.
        for turn in turns:
            if len(turn.legal) > 1:
                odds = reader.ask(turn)
                found.add("nothing" if odds is None else "uniform")
                if len(found) > 1 or (odds is not None and not is_uniform(odds)):
                    return "entries"
        return found.pop() if found else "nothing"
    return "error"


def _explained(error: Exception, turn: Turn) -> Exception:
    """Returns a policy's own error, which says where it was raised.

    Those that could be taken for a missing entry, the end of a loop or a fault of the
    game become a `ValueError`. All others keep their type.
    """
    if not isinstance(error, LookupError | StopIteration | pyspiel.SpielError):
        error.add_note(f"This was raised by the policy, at {turn}.")
        return error
    text = " ".join(str(error).split())
    explained = ValueError(
        f"The policy failed at {turn}: {type(error).__name__}: {text.rstrip('.')}. "
        "Correct it, and check that it is for this game. Where it has no entry, let it "
        "return None."
    )
    explained.__cause__ = error
    return explained


def _brief(odds: Sequence[float] | None) -> str:
    if odds is None:
        return "no entry"
    shown = ", ".join(f"{probability:.6g}" for probability in odds[:12])
    return f"[{shown}{', ...' * (len(odds) > 12)}]"
