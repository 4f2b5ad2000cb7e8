"""The learner's interface of policies."""

import pickle

import numpy as np
import pytest
from conftest import form_of
from open_spiel.python.algorithms import cfr
from open_spiel.python.policy import TabularPolicy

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


def test_policies_need_to_cover_only_the_seats_that_are_read():
    form, bets = form_of("kuhn_poker"), leaning(0.0)
    own, other = (TabularPolicy(form.game, players=[p]) for p in (0, 1))
    own.action_probability_array[:] = 0.25, 0.75
    other.action_probability_array[:] = 0.0, 1.0

    def after(start, opponents):
        learner = es.EFCCELearner(form, 0, start=start)
        first = learner.next_strategy()
        learner.observe(opponents)
        return [*first, *learner.next_strategy(), learner.regret()]

    expected = pytest.approx(after(leaning(0.25), bets))
    assert after(own, other) == expected
    assert after([own, None], [other, other]) == expected
    assert after({0: own}, [(0.5, [None, other]), (0.5, {1: bets})]) == expected
    with pytest.raises(ValueError, match="missing"):
        after(own, own)
    with pytest.raises(ValueError, match="None only in the place of the others"):
        after([None, other], bets)
