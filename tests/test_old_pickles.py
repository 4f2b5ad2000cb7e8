"""Pickles made by the first release, which name modules that have since moved."""

import gzip
import json
import pickle
import subprocess
import sys

import pytest
from conftest import DATA

import efcce_spiel as es

FOLDER = DATA / "pickles_1"
FIGURES = json.loads((FOLDER / "figures.json").read_text())


def unpickled(name):
    return pickle.loads(gzip.decompress((FOLDER / f"{name}.pickle.gz").read_bytes()))


@pytest.mark.parametrize("name", FIGURES)
def test_they_open_whole(name):
    old, figures = unpickled(name), FIGURES[name]
    solver, form = old["solver"], old["form"]
    assert solver.gap() == old["result"].gap == figures["gap"]
    assert es.evaluate(form, old["device"]) == old["report"]
    assert es.evaluate(solver.game, solver.correlation_device()) == old["report"]
    assert list(es.evaluate(form, old["policy"]).values) == figures["policy_values"]
    assert form.infosets(0) == old["infosets"]
    assert solver.solve(iterations=15).gap == figures["gap_after_20"]
    assert old["efce_solver"].solve(iterations=15).gap == figures["efce_gap_after_20"]
    strategies = []
    for learner in (old["learner"], es.EFCCELearner(form, 0)):
        learner.observe_utility(range(form.num_sequences[0]))
        strategies.append(learner.next_strategy().tolist())
    assert strategies[0] == strategies[1]


def test_so_do_results():
    old = unpickled("built_in")
    best = old["optimum"]
    assert es.evaluate(old["form"], best.device).values == best.values
    assert "EFCCE dynamics" in old["comparison"].table()


def test_they_open_before_the_package_is_imported():
    module = "efcce_spiel.learning.solver"
    code = f"import pickle; pickle.loads(b'c{module}\\nEFCCESolver\\n.')('matrix_mp')"
    subprocess.run([sys.executable, "-c", code], check=True)
