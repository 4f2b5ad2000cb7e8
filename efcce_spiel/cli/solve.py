"""`efcce-spiel solve` and `evaluate`: one flow for the methods that iterate."""

import contextlib
import os
from typing import Any, Protocol

from absl.flags import FlagValues

from efcce_spiel.adapter.walker import TooLargeError
from efcce_spiel.cli import inputs, markov, printing
from efcce_spiel.cli.printing import Summary, note, note_idle
from efcce_spiel.devices.device import CorrelationDevice
from efcce_spiel.markov.game import MarkovGame
from efcce_spiel.sequence_form.form import GameLike
from efcce_spiel.solvers.driver import Limits
from efcce_spiel.support.errors import check_amount
from efcce_spiel.support.files import try_to_save
from efcce_spiel.support.interrupts import stop_requests


class Method(Protocol):
    """What the flow leaves to `exact.py` or `monte_carlo.py`, with its own solver."""

    ITERATION: str  # What it calls one.

    def check(self, options: FlagValues) -> Limits:
        """Refuses mistaken flags before any work. Returns the limits in force."""

    def start(self, options: FlagValues, game: GameLike) -> Any: ...
    def resume(self, options: FlagValues) -> Any: ...
    def prepare(self, solver: Any, options: FlagValues) -> None:
        """Makes sure, before the run, that its outputs can be made."""

    def device(self, solver: Any, options: FlagValues) -> CorrelationDevice:
        """Returns what --output saves."""

    def summarise(
        self,
        solver: Any,
        result: Any,
        saved: CorrelationDevice | None,
        options: FlagValues,
    ) -> Summary:
        """Measures a run, or the device that was `saved` of it."""

    def measure(self, options: FlagValues) -> Summary:
        """Measures --device."""


def run(options: FlagValues) -> int:
    if options.key is not None and options.method in ("exact", "monte_carlo"):
        raise ValueError(f"--key is not for --method={options.method}. Leave one out.")
    if options.method == "markov" or options.key is not None:
        return markov.solve(options)
    method = _method_of(options)
    limits = method.check(options)
    check_amount("checkpoint_seconds", options.checkpoint_seconds)
    inputs.check_outputs(options, "output", "checkpoint", "save_form")
    if not options.checkpoint:
        note_idle(options, "checkpoint_seconds", "without --checkpoint")
    is_resumed = options.checkpoint and os.path.exists(options.checkpoint)
    game = None if is_resumed else inputs.required_game(options)
    if options.method == "auto" and isinstance(game, MarkovGame):
        return markov.solve(options, game)
    try:
        solver = (
            _resume(method, options) if game is None else method.start(options, game)
        )
    except TooLargeError as refused:
        if options.method != "auto" or game is None:
            raise
        return markov.solve(options, game, refused)
    method.prepare(solver, options)
    result = solver.solve(
        **{name: limit for name, limit in vars(limits).items() if limit is not None},
        progress=options.progress,
        checkpoint=options.checkpoint,
        checkpoint_seconds=options.checkpoint_seconds,
        catch_signals=True,
    )
    if is_interrupted := result.stopped_by == "interrupt":
        note("Stopping, to save and report.")
    # One file that fails must not cost the user the other, or the figures.
    saved, device = result.saved or not options.checkpoint, None
    if options.output:
        # Nor must a first signal that comes now. A second one acts at once.
        guard = stop_requests(only_one=True)
        with contextlib.nullcontext() if is_interrupted else guard:
            device = method.device(solver, options)
            saved &= try_to_save(device.save, options.output)
    summary = method.summarise(solver, result, device, options)
    printing.show(summary, options)
    if not saved:
        return 2
    if summary.shortfall:
        note(summary.shortfall)
        return 1
    return 130 if is_interrupted else 0


def evaluate(options: FlagValues) -> int:
    printing.show(_method_of(options).measure(options), options)
    return 0


def _resume(method: Method, options: FlagValues) -> Any:
    solver = method.resume(options)
    for name, value in solver.settings._asdict().items():
        is_fixed = name not in ("workers", "max_memory")
        if is_fixed and options[name].present and options[name].value != value:
            raise ValueError(
                f"{options.checkpoint} was made with {name} {value}. Leave out "
                f"--{name}, or choose another --checkpoint."
            )
    note(f"Resuming after {method.ITERATION} {solver.num_iterations:,}.")
    return solver


def _method_of(options: FlagValues) -> Method:
    """Imports only the method that is used, since each loads its own kernels."""
    if options.method == "monte_carlo":
        from efcce_spiel.cli import monte_carlo

        return monte_carlo
    from efcce_spiel.cli import exact

    return exact
