"""A sampled run's state as the members of a file. See docs/files.md."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from efcce_spiel.sampling.learning.epochs import SampledRun, SamplingSettings
from efcce_spiel.sampling.learning.pace import Pace
from efcce_spiel.sequence_form.infoset_table import read_infosets, table_members
from efcce_spiel.support.archive import checked_array
from efcce_spiel.support.errors import check_amount, check_count

FORMAT = "efcce_spiel.sampled_checkpoint"
_LEARNED = ("regrets", "choices", "trigger_regrets", "visited")
_SIGNED = ("regrets", "trigger_regrets", "component_sketches")


def run_members(run: SampledRun) -> dict[str, Any]:
    """Returns the arrays of a run, without copying them."""
    full_at = run.costs.limit if run.table.is_full else None
    members = {"settings": run.settings._asdict(), "pace": vars(run.pace).copy()}
    return members | {"full_at": full_at} | table_members(run.table) | _arrays(run)


def read_settings(members: Mapping[str, Any]) -> SamplingSettings:
    saved = SamplingSettings(**members["settings"])._asdict().items()
    counts = (check_count(name, value, int(name != "seed")) for name, value in saved)
    settings = SamplingSettings(*counts)
    if settings.max_components != len(members["component_plans"]):
        raise ValueError("its components do not match its settings")
    return settings


def restore(run: SampledRun, members: Mapping[str, Any], with_play: bool) -> None:
    """Gives a new `run` the saved learners, and `with_play` the saved components."""
    read_infosets(run.table, members)
    run.table.is_full = members["full_at"] == run.costs.limit
    run.grow()
    for name, array in _arrays(run).items():
        if name.startswith("component") and not with_play:
            continue
        array[:] = checked_array(members[name], array.dtype.type, array.shape)
        if name not in _SIGNED and array.size and array.min() < 0:
            raise ValueError(f"its {name} are negative")
    pace = Pace(**members["pace"])
    sizes = (check_amount(k, getattr(pace, k)) for k in ("width", "widest", "steps"))
    run.pace = Pace(check_count("epoch", pace.epoch, 0), *(max(1.0, s) for s in sizes))
    run.learner.next_strategy()


def _arrays(run: SampledRun) -> dict[str, np.ndarray]:
    learner, components = run.learner, run.components
    state, sizes = learner.state._asdict(), learner.sizes()
    return {name: state[name][: sizes[name]] for name in _LEARNED} | {
        "component_weights": components.weights,
        "component_plans": components.plans[:, : run.table.num_sequences],
        "component_sketches": components.sketches,
    }
