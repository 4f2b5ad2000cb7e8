"""How many iterates a run has the memory to keep, and to re-weight."""

from efcce_spiel.devices.compression import bytes_to_compress
from efcce_spiel.sequence_form.model import Model
from efcce_spiel.sequence_form.triggers import forest_size
from efcce_spiel.solvers import iterates
from efcce_spiel.solvers.run import Settings
from efcce_spiel.support.resources import memory_limit, require_memory


def fit_to_memory(
    model: Model, settings: Settings, max_memory: int | None, may_lower: bool = False
) -> tuple[Settings, int]:
    """Settles how many iterates to keep, or refuses a run that would not fit.

    A device needs room beside the iterates: for a copy of them while the run goes on,
    or for re-weighting some. So it also returns how many can be re-weighted at once.
    """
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
    base, per_component = bytes_to_compress(model, num_pairs)
    if may_lower:
        count = min(count, max(1, (limit - needed - base) // (2 * each)))
    needed += count * each
    for_device = max(count * each, base + per_component) if count else 0
    purpose = f"Solving this game and keeping {count:,} iterates"
    remedy = "Lower max_components, or raise max_memory."
    require_memory(needed + for_device, purpose, remedy, limit)
    room = max(1, (limit - needed - base) // per_component)
    return settings._replace(max_components=count), room
