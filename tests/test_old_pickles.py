"""Pickles made by earlier releases, which name modules that have since moved."""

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
SECOND = DATA / "pickles_2"
SECOND_FIGURES = json.loads((SECOND / "figures.json").read_text())
SAMPLED = [name for name, known in SECOND_FIGURES.items() if "efcce_dist" in known]


def unpickled(name, folder=FOLDER):
    return pickle.loads(gzip.decompress((folder / f"{name}.pickle.gz").read_bytes()))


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


def test_an_accelerated_run_goes_on():
    old, figures = unpickled("accelerated", SECOND), SECOND_FIGURES["accelerated"]
    solver = old["solver"]
    assert solver.gap() == old["result"].gap == figures["gap"]
    assert solver.settings == old["settings"]
    report = es.evaluate(solver.game, solver.correlation_device())
    assert report.values == pytest.approx(figures["values"])
    assert report.efcce_gap == pytest.approx(figures["gap"])
    assert old["efce_solver"].gap() == figures["efce_gap"]
    for each in (solver, old["efce_solver"]):
        assert each.solve(gap=1e-7, iterations=5000).stopped_by == "gap"


@pytest.mark.parametrize("name", SAMPLED)
def test_a_sampled_run_goes_on(name):
    old, figures = unpickled(name, SECOND), SECOND_FIGURES[name]
    solver, game = old["solver"], old["device"].game
    assert (solver.settings, solver.num_iterations) == (old["settings"], 6)
    assert old["result"].infosets == figures["infosets"]
    assert old["estimate"].dist_upper == figures["dist_upper"]
    assert "estimate" in old["estimate"].verdict()
    for device in (old["device"], solver.correlation_device()):
        report = es.evaluate(game, device)
        assert report.efcce_dist == pytest.approx(figures["efcce_dist"])
        assert report.values == pytest.approx(figures["values"])
    state = game.new_initial_state()
    while state.is_chance_node():
        state.apply_action(state.legal_actions()[0])
    # The mean is a float32 product, whose last bit depends on the processor's BLAS.
    mean = pytest.approx(solver.average_policy()(state), abs=2**-23)
    assert old["policy"](state) == mean
    assert old["drawn"](state) == old["device"].sample(0)(state)
    solver.solve(60)
    later = es.evaluate(game, solver.correlation_device())
    assert later.efcce_dist < figures["efcce_dist"] / 2


def test_a_device_of_a_game_with_sampled_chance():
    old = unpickled("sampled_chance", SECOND)
    assert len(old["device"]) == SECOND_FIGURES["sampled_chance"]["components"]
    assert es.estimate("negotiation", old["device"], None, samples=3).plays == 3
    assert old["estimate"].plays == 3


def test_optima_and_a_plan():
    old, figures = unpickled("optimum", SECOND), SECOND_FIGURES["optimum"]
    for best in (old["optimum"], old["listed_optimum"]):
        report = es.evaluate(best.device.game, best.device)
        assert report.values == pytest.approx(best.values)
    assert old["optimum"].value == figures["value"]
    plan = old["plan_device"]
    assert es.evaluate(plan.game, plan).values == pytest.approx(figures["plan_values"])


def test_those_of_the_third_release():
    old = unpickled("all", DATA / "pickles_3")
    figures = json.loads((DATA / "pickles_3" / "figures.json").read_text())
    form, plan, best = old["form"], old["plan_device"], old["optimum"]
    for name, play in [("policy", old["policy"]), ("sampled", old["sampled_policy"])]:
        assert es.evaluate(form, play).values == pytest.approx(
            figures[f"{name}_values"]
        )
    assert es.evaluate(plan.game, plan).values == pytest.approx(figures["plan_values"])
    assert es.evaluate("matrix_cd", best.device).values == pytest.approx(best.values)
    assert es.evaluate(form, old["device"]) == old["report"]
    assert old["solver"].gap() == old["result"].gap
    assert old["solver"].solve(iterations=20).gap == figures["gap_after_50"]
    sampler = old["sampler"]
    for device in (old["sampled_device"], sampler.correlation_device()):
        distance = es.evaluate(form, device).efcce_dist
        assert distance == pytest.approx(figures["sampled_dist"])
    assert sampler.solve(60).infosets == old["sampling_result"].infosets
    assert es.evaluate(form, sampler.correlation_device()).efcce_dist < distance / 2
