"""A sampled run's state as the members of a file. See docs/files.md."""

import dataclasses
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from efcce_spiel.sampling.epochs import Dynamics, Pace
from efcce_spiel.sampling.table import read_infosets, table_members
from efcce_spiel.support.archive import checked_array
from efcce_spiel.support.errors import check_amount, check_count

FORMAT = "efcce_spiel.sampled_checkpoint"
_LEARNED = ("regrets", "choices", "trigger_regrets", "visited")


class Settings(NamedTuple):
    """What decides a run's results."""

    seed: int
    workers: int
    max_memory: int
    max_components: int


def run_members(dynamics: Dynamics, settings: Settings) -> dict[str, Any]:
    """Returns the arrays of a run, without copying them."""
    members: dict[str, Any] = {
        "settings": settings._asdict(),
        "pace": dataclasses.asdict(dynamics.pace),
    }
    members["full_at"] = dynamics.costs.limit if dynamics.table.is_full else None
    return members | table_members(dynamics.table) | _arrays(dynamics)


def read_settings(members: Mapping[str, Any]) -> Settings:
    saved = Settings(**members["settings"])._asdict().items()
    settings = Settings(*(check_count(k, v, int(k != "seed")) for k, v in saved))
    if settings.max_components != len(members["component_plans"]):
        raise ValueError("its components do not match its settings")
    return settings


def restore(dynamics: Dynamics, members: Mapping[str, Any]) -> None:
    """Gives new `dynamics` the saved state."""
    read_infosets(dynamics.table, members)
    dynamics.table.is_full = members["full_at"] == dynamics.costs.limit
    dynamics.learner.make_room()
    dynamics.components.make_room()
    for name, array in _arrays(dynamics).items():
        array[:] = checked_array(members[name], array.dtype.type, array.shape)
        if name != "component_sketches" and array.size and array.min() < 0:
            raise ValueError(f"its {name} are negative")
    pace = Pace(**members["pace"])
    dynamics.pace = Pace(
        check_count("epoch", pace.epoch, 0),
        max(1.0, check_amount("width", pace.width)),
        max(1.0, check_amount("widest", pace.widest)),
        max(1.0, check_amount("steps", pace.steps)),
    )
    dynamics.learner.next_strategy()


def _arrays(dynamics: Dynamics) -> dict[str, np.ndarray]:
    learner, components = dynamics.learner, dynamics.components
    state, sizes = learner.state._asdict(), learner.sizes()
    return {name: state[name][: sizes[name]] for name in _LEARNED} | {
        "component_weights": components.weights,
        "component_plans": components.plans[:, : dynamics.table.num_sequences],
        "component_sketches": components.sketches,
    }
