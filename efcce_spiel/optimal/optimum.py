"""`Optimum`: what `optimal_efcce` returns."""

import dataclasses

from efcce_spiel.devices.device import CorrelationDevice
from efcce_spiel.optimal.scaling import Goal
from efcce_spiel.support.files import Path


@dataclasses.dataclass(frozen=True)
class Optimum:
    """The best equilibrium found, and how far from optimal it can be.

    Attributes:
      device: The equilibrium, or the nearest to one that was found.
      value: Its weighted sum of payoffs.
      upper_bound: No exact equilibrium has a higher value.
      gap: The device's exact gap under `concept`.
      values: Each player's expected payoff.
      concept: "nfcce", "efcce" or "efce".
      proven_optimal: Whether the gap is 0 and the value meets the bound, to the
        tolerances in docs/optimal.md.
      stopped_by: "proof", "tolerance", "seconds", "interrupt", or "stall" if the
        search could not go on: the game is too large for the mixed-integer program,
        or its stakes differ too much in size for a proof in floating point.
      iterations: Of learning a correlation plan; 0 if linear programs did the work.
    """

    device: CorrelationDevice
    value: float
    upper_bound: float
    gap: float
    values: tuple[float, ...]
    concept: str
    proven_optimal: bool
    stopped_by: str
    iterations: int = 0

    def plot(
        self, path: Path, *, seconds: float = 60.0, progress: bool = False
    ) -> None:
        """Draws this optimum among the payoffs that each concept reaches.

        Args:
          path: A .png, .svg or .pdf file.
          seconds: The time limit for tracing the three regions.
          progress: Whether to show progress bars.

        Raises:
          ValueError: If the game does not have two players.
        """
        from efcce_spiel.optimal.plot import plot_payoffs  # It imports this module.

        plot_payoffs(self, path, seconds, progress)


def is_done(best: Optimum) -> bool:
    """Says whether the search reached what it was asked for."""
    return best.stopped_by in ("proof", "tolerance")


def measure_optimum(
    device: CorrelationDevice,
    goal: Goal,
    bound: float,
    stopped_by: str,
    iterations: int = 0,
) -> Optimum:
    """Returns a device with the evaluator's figures, and a scaled `bound` unscaled."""
    concept, proven = device._concept, stopped_by == "proof"
    running = device._sums([concept])
    value, bound = float(goal.real_weights @ running.values()), goal.real(bound)
    return Optimum(
        device=device,
        value=value,
        upper_bound=max(bound, value) if proven else bound,
        gap=running.gap(concept),
        values=running.values(),
        concept=concept,
        proven_optimal=proven,
        stopped_by=stopped_by,
        iterations=iterations,
    )
