"""A run's state as the members of a file. See docs/files.md.

Arrays are saved as they lie in memory, with ids that say what each entry is. So a
release with another layout can still read them.
"""

import json
import zipfile
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.triggers import identify_pairs
from efcce_spiel.solvers.iterates import TALLY, adopt
from efcce_spiel.solvers.run import Run, choose_strategies, learned_arrays
from efcce_spiel.support.archive import checked_array, read_archive, write_archive
from efcce_spiel.support.files import Path

FORMAT = "efcce_spiel.checkpoint"
_BYTES_AT_ONCE = 1 << 18
_IDS = {  # For each saved vector, the member that says what its entries are.
    "continuation_regrets": "pair_ids",
    "continuations": "pair_ids",
    "trigger_regrets": "trigger_ids",
    "trigger_weights": "trigger_ids",
    "deviating_sum": "pair_ids",
    "obeying_sum": "sequence_ids",
    "plan_sum": "sequence_ids",
}


def run_members(model: Model, run: Run) -> dict[str, Any]:
    """Returns the arrays of a run, without copying them."""
    tally, iterates = run.tally[0], run.iterates
    used = min(tally["iteration"], len(iterates.order))
    return {
        "clock": dict(zip(TALLY.names or (), tally.item(), strict=True)),
        **_ids(model, run),
        **_saved_arrays(run),
        "iterates": iterates.behaviours[:used],
        "iterate_positions": iterates.positions[:used],
        "iterate_order": iterates.order[:used],
    }


def write_members(path: Path, members: Mapping[str, Any]) -> None:
    """Writes the oldest version that can hold the run, which more releases can read."""
    is_newest = "start" in members or "discounted/clock" in members
    version = 4 if is_newest else 1 + ("schedule" in members)
    write_archive(path, FORMAT, members, compress=False, version=version)


def read_members(path: Path) -> dict[str, Any]:
    """Returns a checkpoint's members. Its iterates are read only as they are used."""
    members = read_archive(path, FORMAT, skip="iterates.npy")
    return members | {"iterates": _read_iterates(path, members)}


def _read_iterates(path: Path, members: Mapping[str, Any]) -> Iterator[np.ndarray]:
    with zipfile.ZipFile(path) as archive, archive.open("iterates.npy") as file:
        if json.loads(archive.read("clock.json")) != members["clock"]:
            raise ValueError("it was replaced while it was being read")
        np.lib.format.read_magic(file)
        (count, size), by_column, dtype = np.lib.format.read_array_header_1_0(file)
        step = count if by_column else _BYTES_AT_ONCE // (8 * size) + 1
        while data := file.read(step * size * dtype.itemsize):
            entries = np.frombuffer(data, dtype)
            yield entries.reshape((-1, size), order="F" if by_column else "C")


def start_members(model: Model, start: np.ndarray | None) -> dict[str, Any]:
    return {} if start is None else {"start": start[model.numbering.natural_order]}


def saved_start(model: Model, members: Mapping[str, Any]) -> np.ndarray | None:
    """Undoes `start_members`."""
    if "start" not in members:
        return None
    start = np.empty(model.num_sequences)
    saved = checked_array(members["start"], np.float64, start.shape)
    start[model.numbering.natural_order] = saved
    if start.min() < 0 or np.abs(start - model.behaviour(start)).max() > 1e-9:
        raise ValueError("its start's probabilities do not sum to 1")
    return start


def restore_run(model: Model, run: Run, members: Mapping[str, Any]) -> None:
    """Gives a new `run` the saved state, with as many iterates as it has room for."""
    read = VectorReader(model, run, members)
    for name, array in _saved_arrays(run).items():
        array[:] = read(name)
    run.tally[0] = tuple(members["clock"][field] for field in TALLY.names or ())
    choose_strategies(run)
    _restore_iterates(run, members, read.places["sequence_ids"])


def _restore_iterates(run: Run, members: Mapping[str, Any], places: np.ndarray) -> None:
    tally, saved_capacity = run.tally[0], members["settings"]["max_components"]
    used = min(tally["iteration"], saved_capacity)
    order = checked_array(members["iterate_order"], np.int64, (used,))
    fewest = used if tally["iteration"] <= saved_capacity else min(used, 1)
    if not fewest <= tally["num_kept"] <= used or np.any(np.sort(order) != range(used)):
        raise ValueError("its iterates do not match its clock")
    positions = checked_array(members["iterate_positions"], np.float64, (used,))
    moments = np.append(positions[order[: tally["num_kept"]]], tally["total_weight"])
    if not (np.all(np.diff(moments, prepend=0.0) >= 0) and moments[-1] < np.inf):
        raise ValueError("its iterates are out of order")
    targets, parts = adopt(run.iterates, tally, order, positions), members["iterates"]
    if isinstance(parts, np.ndarray):  # From a pickle.
        parts = np.array_split(parts, parts.nbytes // _BYTES_AT_ONCE + 1)
    for part in parts:
        part = checked_array(part, np.float64, (None, len(places)))
        rows, targets = targets[: len(part)], targets[len(part) :]
        run.iterates.behaviours[rows[rows >= 0]] = part[rows >= 0][:, places]
    if len(targets):
        raise ValueError("some of its iterates are missing")


class VectorReader:
    """Reads a checkpoint's vectors into the layout of a run."""

    def __init__(self, model: Model, run: Run, members: Mapping[str, Any]) -> None:
        self._members = members
        self.places = {
            name: _align(checked_array(members[name], np.int64, ids.shape), ids)
            for name, ids in _ids(model, run).items()
        }

    def __call__(self, name: str) -> np.ndarray:
        order = self.places[_IDS[name.rpartition("/")[2]]]
        return checked_array(self._members[name], np.float64, order.shape)[order]


def _saved_arrays(run: Run) -> dict[str, np.ndarray]:
    return learned_arrays(run)._asdict() | {
        "deviating_sum": run.sums.deviating,
        "obeying_sum": run.sums.obeying,
        "plan_sum": run.plan_sum,
    }


def _ids(model: Model, run: Run) -> dict[str, np.ndarray]:
    sequence_ids = np.argsort(model.numbering.natural_order)
    trigger_ids = model.numbering.infosets
    if run.learners.informed:
        trigger_ids = sequence_ids[run.forest.triggers.sequences]
    triggers, sequences = identify_pairs(model.treeplex, run.forest)
    return {
        "sequence_ids": sequence_ids,
        "trigger_ids": trigger_ids,
        "pair_ids": trigger_ids[triggers] * model.num_sequences
        + sequence_ids[sequences],
    }


def _align(saved: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Returns where in `saved` each of the `wanted` ids is."""
    places = np.arange(len(wanted))
    if not np.array_equal(saved, wanted):
        places[np.argsort(wanted)] = np.argsort(saved)
        if not np.array_equal(saved[places], wanted):
            raise ValueError("its entries do not match its game")
    return places
