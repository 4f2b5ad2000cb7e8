"""Devices as CSV: a row for each action in each component. See docs/files.md."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from efcce_spiel.describing.plays import play
from efcce_spiel.policies.hashed import HashedMixture
from efcce_spiel.policies.reading import Mixture
from efcce_spiel.support import files
from efcce_spiel.support.errors import warn
from efcce_spiel.support.files import Path

_HEADER = "component weight player infoset action action_name probability"
_SECONDS_OF_PLAY = 5.0
_Move = tuple[int, str, int, str]  # From `player` to `action_name` of a row.


def write_mixture(path: Path, mixture: Mixture) -> None:
    model, weights, behaviours = mixture
    tree, (branches, decisions) = model.tree, model.player_branches
    moves = [
        (int(tree.players[i]), tree.keys[i], int(tree.actions[b]), tree.action_names[b])
        for b, i in zip(branches, tree.decisions[decisions], strict=True)
    ]
    sequences = model.numbering.sequences[branches]
    odds = (behaviour[sequences] for behaviour in behaviours)
    files.write_csv(path, _HEADER.split(), _rows(weights, moves, odds))


def write_met(path: Path, hashed: HashedMixture) -> None:
    """Writes the infosets of a sampled device whose strings some plays find."""
    files.check_writable(path)
    log = play(hashed, 0, _SECONDS_OF_PLAY)
    moves, columns, count = list[_Move](), list[int](), 0
    for (player, key), met in sorted(log.infosets.items(), key=lambda item: item[0][0]):
        if met.columns is not None:
            pairs = zip(met.actions, met.names, strict=True)
            moves += [(player, key, action, name) for action, name in pairs]
            columns += range(met.columns.start, met.columns.stop)
            count += 1
    odds = (behaviour[columns] for behaviour in hashed.behaviours)
    files.write_csv(path, _HEADER.split(), _rows(hashed.weights, moves, odds))
    if count < hashed.table.num_infosets:
        warn(
            f"The CSV lists {count:,} of the device's {hashed.table.num_infosets:,} "
            f"infosets: those that {log.count:,} plays met, as the game can't be "
            "walked. To keep the whole device, save it as .npz."
        )


def _rows(
    weights: np.ndarray, moves: Sequence[_Move], odds: Iterable[np.ndarray]
) -> Iterator[tuple[Any, ...]]:
    """`odds` has, for each component, the probability of each move."""
    for index, (weight, shares) in enumerate(zip(weights.tolist(), odds, strict=True)):
        for move, probability in zip(moves, shares.tolist(), strict=True):
            yield index, weight, *move, probability
