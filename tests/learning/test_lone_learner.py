"""The learner's interface of policies."""

import pickle

import numpy as np
import pytest
from conftest import form_of
from open_spiel.python.algorithms import cfr

import efcce_spiel as es


def leaning(odds):
    return lambda state: {0: odds, 1: 1 - odds}


@pytest.mark.parametrize("variant", ["paper", "predictive"])
def test_the_regret_is_the_gap_of_the_play_times_its_rounds(variant):
    form, rng = form_of("kuhn_poker(players=3)"), np.random.default_rng(0)
    learner, played = es.EFCCELearner(form, 1, variant=variant), []
    rival = cfr.CFRSolver(form.game)
    assert learner.regret() == 0
    for _ in range(8):
        others = rival.current_policy().to_tabular(), leaning(rng.random())
        played.append((1 / 8, [others[0], learner.policy(), others[1]]))
        learner.observe([others[0], None, others[1]])
        rival.evaluate_and_update_policy()
        learner = pickle.loads(pickle.dumps(learner))
    gap = es.evaluate(form, played).players[1].efcce_gap
    assert learner.regret() == pytest.approx(8 * gap) and gap > 0.01


def test_learners_that_observe_each_other_are_the_solver():
    form = form_of("kuhn_poker")
    solver = es.EFCCESolver(form, variant="paper", start=leaning(0.9))
    learners = [
        es.EFCCELearner(form, player, variant="paper", start=leaning(0.9))
        for player in (0, 1)
    ]
    for _ in range(10):
        policies = [learner.policy() for learner in learners]
        learners[0].observe({1: policies[1]})
        learners[1].observe(policies)
        solver.iteration()
    ours = es.evaluate(form, [learner.policy() for learner in learners])
    assert ours.values == pytest.approx(
        es.evaluate(form, solver.current_policy()).values
    )
    assert max(each.regret() for each in learners) == pytest.approx(10 * solver.gap())


@pytest.mark.parametrize(
    "policies",
    [[leaning(1), None], [None, None], [leaning(1)], [None] + [leaning(1)] * 2],
)
def test_a_list_that_does_not_fit_teaches_nothing(policies):
    learner = es.EFCCELearner(form_of("kuhn_poker"), 0)
    with pytest.raises(ValueError, match="2 p"):
        learner.observe(policies)
    assert learner.regret() == 0
