"""The positions and the moves that have led to a state. Threats depend on them."""

from typing import NamedTuple

import pyspiel

from efcce_spiel.games.conversion import unconverted
from efcce_spiel.markov import moves
from efcce_spiel.markov.model import MarkovModel

# For each earlier step, its position and each player's action. One who waits has 0.
Past = tuple[tuple[int, tuple[int, ...]], ...]


class _Replay(NamedTuple):
    ids: list[int]
    state: pyspiel.State
    past: Past


class PastReader:
    """Replays histories. It goes on from the latest, so a long play costs little."""

    def __init__(self, model: MarkovModel) -> None:
        self._model = model
        self._start = self._latest = _Replay([], model.game.new_initial_state(), ())

    def __call__(self, state: pyspiel.State) -> Past:
        """Takes a decision state, of the game or of its turn-based form."""
        ids, known, model = (
            moves.action_ids(unconverted(state)),
            self._latest,
            self._model,
        )
        if ids == known.ids:
            return known.past
        known = known if ids[: len(known.ids)] == known.ids else self._start
        own, past = known.state.clone(), list(known.past)
        for played in moves.replayed(own, ids[len(known.ids) :]):
            position = model.checked_position(own, len(past))
            legal = model.actions[position]
            each = played if len(played) == len(legal) else played * len(legal)
            pairs = zip(each, legal, strict=True)
            past.append((position, tuple(a if ours else 0 for a, ours in pairs)))
        self._latest = latest = _Replay(ids, own, tuple(past))
        return latest.past
