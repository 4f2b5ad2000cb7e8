"""`efcce-spiel precompile`: fills numba's cache, by using every feature once."""

import tempfile
import warnings

import numpy as np
from absl.flags import FlagValues

from efcce_spiel.cli.process import print_result
from efcce_spiel.devices.device import CorrelationDevice
from efcce_spiel.devices.evaluator import describe, evaluate
from efcce_spiel.learning.learner import EFCCELearner
from efcce_spiel.markov.game import MarkovGame
from efcce_spiel.methods.solve import solve
from efcce_spiel.optimal.optimum import optimal_efcce
from efcce_spiel.optimal.standing import Problem
from efcce_spiel.sampling.estimator import estimate
from efcce_spiel.sampling.solver import MonteCarloEFCCESolver
from efcce_spiel.sequence_form.form import model_of
from efcce_spiel.solvers.solver import SOLVERS
from efcce_spiel.support import jit
from efcce_spiel.support.progress import progress_bar

_GAME = "kuhn_poker"
_GAME_OF_MANY_BELIEFS = "paper_goofspiel"
_GAME_OF_MANY_CELLS = "sheriff(num_rounds=2,max_bribe=3,max_items=5)"


def run(options: FlagValues) -> int:
    if (folder := jit.cache_folder()) is None:
        raise ValueError(
            "There is no cache to fill. Set NUMBA_CACHE_DIR to a folder that is "
            "writable, and unset NUMBA_DISABLE_JIT."
        )
    jit.always_compile()
    bar = progress_bar(options.progress, "Compiling", "parts", len(_PARTS))
    with bar, warnings.catch_warnings(action="ignore"):
        for part in _PARTS:
            part()
            bar.update()
    if not jit.is_all_cached():
        raise ValueError(
            f"Some kernels could not be saved in {folder}. Make room there."
        )
    print_result(f"All kernels are compiled, and cached in {folder}.")
    return 0


def _solve() -> None:
    for kind in SOLVERS.values():
        for threads in (1, 2):
            solver = kind(_GAME, threads=threads)
            solver.solve(iterations=20)
        _use(solver.correlation_device())


def _learn() -> None:
    learner = EFCCELearner(_GAME, 0)
    learner.observe(learner.policy())


def _sample() -> None:
    solver = MonteCarloEFCCESolver(_GAME, max_components=2)
    solver.solve(iterations=30)
    _use(solver.correlation_device())


def _optimise() -> None:
    optimal_efcce(_GAME)
    optimal_efcce(_GAME_OF_MANY_BELIEFS, [1, 0, 0], tolerance=0.5)
    problem = Problem(model_of(_GAME), "efcce")  # A quick run may never run the floors.
    problem.clairvoyant.bound_above(np.ones(2), np.zeros(2), np.inf)
    _use(optimal_efcce(_GAME_OF_MANY_CELLS, tolerance=1.0).device)


def _induce() -> None:
    for markov in (MarkovGame("pig(winscore=2,horizon=9)"), MarkovGame("matrix_rps")):
        describe(markov, solve(markov).device).strategy()


def _use(device: CorrelationDevice) -> None:
    evaluate(form := device.form, device)
    estimate(form, device, None, samples=20)
    device.sample(0)
    with tempfile.TemporaryDirectory() as folder:
        describe(form, device.compress(2)).save(f"{folder}/page.html")
        describe(form, device).save(f"{folder}/page.html")
        device.save(path := f"{folder}/device.npz")
        CorrelationDevice.load(path)


_PARTS = [_solve, _learn, _sample, _optimise, _induce]
