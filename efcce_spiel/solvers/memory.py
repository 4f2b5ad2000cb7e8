"""The memory that a run takes."""

from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.triggers import forest_size
from efcce_spiel.solvers import iterates
from efcce_spiel.solvers.run import Settings
from efcce_spiel.support.resources import memory_limit, require_memory


def plan_memory(
    model: Model, settings: Settings, max_memory: int | None, may_lower: bool = False
) -> Settings:
    """Settles how many iterates to keep, or refuses a run that would not fit."""
    concept, variant, count, _ = settings
    num_pairs, forest_bytes = forest_size(model.treeplex, model.numbering, concept)
    # Four vectors over pairs, one more for the gap, and up to 20 over sequences.
    needed = forest_bytes + 8 * (5 * num_pairs + 20 * model.num_sequences)
    if variant == "accelerated":  # Snapshots, moving regrets, a trial and a replay.
        needed += 8 * (24 * num_pairs + 40 * model.num_sequences)
    limit = memory_limit() if max_memory is None else max_memory
    remedy = "Choose a smaller game, or raise max_memory."
    require_memory(needed, "Solving this game", remedy, limit)
    each = iterates.bytes_per_iterate(model.num_sequences)
    if count is None:
        count, may_lower = max(1, iterates.DEFAULT_BYTES // each), True
    each *= 2  # A device holds on to its iterates, while the run goes on with a copy.
    if may_lower:
        count = min(count, max(1, (limit - needed) // each))
    purpose = f"Solving this game and keeping {count:,} iterates"
    remedy = "Lower max_components, or raise max_memory."
    require_memory(needed + count * each, purpose, remedy, limit)
    return settings._replace(max_components=count)
