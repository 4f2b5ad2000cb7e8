"""The correlation DAG, against the definition."""

import numpy as np
import pytest
from conftest import form_of
from definitions import Enumerated
from hidden_games import hidden_game
from random_games import NestedGame, chance, leaf, move

import efcce_spiel as es
from efcce_spiel.optimal import optimiser
from efcce_spiel.optimal.beliefs import dag, mediator
from efcce_spiel.optimal.standing import Problem
from efcce_spiel.sequence_form.form import model_of
from efcce_spiel.support import clock


@pytest.fixture
def alone(monkeypatch):
    """Leaves all the work to the DAG."""
    monkeypatch.setattr(optimiser, "list_branchings", lambda layout: None)
    for method in optimiser.Search, optimiser.Floors, optimiser.Dynamics:
        monkeypatch.setattr(method, "advance", lambda *_: False)


@pytest.mark.parametrize("players", [2, 3, 4])
@pytest.mark.parametrize("seed", range(6))
def test_agrees_with_an_lp_over_all_profiles(seed, players, alone):
    game = hidden_game(seed, players)
    weights = np.random.default_rng(seed).normal(size=players)
    truth, form = Enumerated(game), es.SequenceForm(game)
    for concept in ("nfcce", "efcce", "efce"):
        best = es.optimal_efcce(form, weights, concept=concept, tolerance=1e-6)
        optimum = truth.optimum(weights, concept)
        assert best.stopped_by == "tolerance" and best.iterations > 0
        assert optimum - 1e-9 <= best.upper_bound <= optimum + 1e-4
        assert weights @ truth.values(best.device) == pytest.approx(optimum, abs=1e-4)
        assert truth.gap(best.device, concept) <= 1e-6


def test_the_tables_may_grow_at_every_prescription(alone, monkeypatch):
    game = hidden_game(0, 3)
    usual = es.optimal_efcce(game, tolerance=1e-4, seconds=None)
    monkeypatch.setattr(dag, "_CHILDREN_IN_A_CALL", 0)
    assert es.optimal_efcce(game, tolerance=1e-4, seconds=None).value == usual.value


def test_a_known_optimum_gives_an_ordinary_device(alone, tmp_path):
    best = es.optimal_efcce(form_of("paper_goofspiel"), [1, 0, 0], tolerance=1e-3)
    assert best.upper_bound >= 3.8417508 == pytest.approx(best.value, abs=5e-3)
    best.device.save(tmp_path / "best.json")
    loaded = es.CorrelationDevice.load(tmp_path / "best.json")
    assert es.evaluate("paper_goofspiel", loaded).efcce_gap == pytest.approx(best.gap)


@pytest.mark.filterwarnings("ignore:This device is not proven")
def test_a_device_with_too_little_room_is_measured_as_it_is(alone, monkeypatch):
    form = form_of("paper_goofspiel")
    monkeypatch.setattr(mediator, "_MOST_VISITS", 4 * form.num_nodes)
    best = es.optimal_efcce(form, [1, 0, 0], tolerance=1e-3)
    assert len(best.device) <= 4 and best.stopped_by == "stall"
    assert best.gap == es.evaluate(form, best.device).efcce_gap > 1e-3


@pytest.mark.parametrize("name", ["leduc_poker", "kuhn_poker(players=4)"])
def test_a_large_dag_is_given_up_after_little_work(name, monkeypatch):
    work, expanded = [], dag._expanded

    def counted(tree, triggers, beliefs, needs, *rest):
        work.append(needs.widths @ needs.children)
        return expanded(tree, triggers, beliefs, needs, *rest)

    monkeypatch.setattr(dag, "_expanded", counted)
    assert mediator.mediate_by_beliefs(Problem(model_of(name), "efcce"), np.inf) is None
    assert 0 < sum(work) < mediator._MOST_CHILDREN / 100


def test_no_dag_is_built_without_the_time_for_it():
    model = model_of("kuhn_poker")
    assert mediator.mediate_by_beliefs(Problem(model, "efcce"), clock.now()) is None
    assert mediator.mediate_by_beliefs(Problem(model, "efcce"), np.inf) is not None


def test_infosets_that_span_depths_are_left_to_other_methods():
    def guess(right):
        return move(1, "guess", *(leaf(0, k == right, 1) for k in range(2)))

    game = NestedGame(chance([0.4, 0.6], guess(0), move(0, "wait", guess(1))), 3)
    assert mediator.mediate_by_beliefs(Problem(model_of(game), "efcce"), np.inf) is None
    best = es.optimal_efcce(game)
    assert best.proven_optimal and best.value == pytest.approx(1.6)
