"""How the methods share the time, and which device a run that is cut short returns."""

import types

import numpy as np
import pytest

import efcce_spiel as es
from efcce_spiel.optimal import time_sharing
from efcce_spiel.optimal.goal import Candidate, Goal
from efcce_spiel.optimal.standing import Problem, Standing
from efcce_spiel.sequence_form.form import model_of

DILEMMA = "python_iterated_prisoners_dilemma(max_game_length=5)"


@pytest.fixture
def standing(monkeypatch):
    """For player 0 of Kuhn poker, with a bound of 0 and 100 s on a false clock."""
    problem = Problem(model_of("kuhn_poker"), "efcce")
    standing = Standing(problem, Goal(problem.scale, np.eye(2)[0], None), 100, None)
    standing.bound, standing.now = 0.0, 0.0
    monkeypatch.setattr(
        time_sharing, "clock", types.SimpleNamespace(now=lambda: standing.now)
    )
    return standing


def device(value, gap=0.0):
    return Candidate(np.array([value, -value]), np.array([gap, 0.0]))


class Fake:
    """A method whose distance from the bound is a function of the time that it had."""

    def __init__(self, error):
        self.error, self.spent = error, 0.0

    def advance(self, standing, until):
        self.spent, standing.now = self.spent + until - standing.now, until
        standing.offer(self, device(-self.error(self.spent)))
        return True


def test_a_method_that_closes_in_keeps_the_time(standing):
    first, reserve = Fake(lambda t: 1 / t), Fake(lambda t: 1.0)
    assert time_sharing.share_time({first: 1.0}, reserve, standing, 0.25) == "seconds"
    assert (first.spent, reserve.spent) == (100, 0)


def test_one_that_is_stuck_hands_it_over(standing):
    first, reserve = Fake(lambda t: 1.0), Fake(lambda t: 0.1 / t)
    time_sharing.share_time({first: 1.0}, reserve, standing, 0.25)
    assert reserve.spent > 90 and standing.best() is standing.kept[reserve]


def test_a_run_stalls_when_no_method_can_go_on(standing):
    first, reserve = Fake(None), Fake(None)
    first.advance = reserve.advance = lambda *_: False
    assert time_sharing.share_time({first: 1.0}, reserve, standing, 0.25) == "stall"


def test_a_value_far_above_the_bound_is_not_the_best(standing):
    modest, inflated, near = device(-1.0), device(0.5, 1e-6), device(-0.01, 1e-4)
    assert standing.better(modest, inflated) is modest
    assert standing.better(modest, near) is near
    standing.note_price(1e4)  # So a gap of 1e-4 can buy a value of 1.
    assert standing.better(modest, near) is modest


def test_a_repeated_dilemma_is_proven():
    """Tiny gaps support much cooperation here, so learning needs a huge price."""
    best = es.optimal_efcce(DILEMMA, seconds=None)
    assert best.proven_optimal and best.value == pytest.approx(7.79346, abs=1e-5)


def test_a_method_without_room_costs_the_others_nothing(standing):
    def fail(*_):
        raise MemoryError

    first, second, reserve = Fake(None), Fake(lambda t: 1 / t), Fake(lambda t: 1.0)
    first.advance = fail
    with pytest.warns(UserWarning, match="no room") as warned:
        time_sharing.share_time({first: 1.0, second: 1.0}, reserve, standing, 0.25)
    assert second.spent == 100 and len(warned) == 1


def test_many_tiny_gains_do_not_pass_for_a_small_gap():
    problem = Problem(model_of("kuhn_poker"), "efcce")
    goal, near = Goal(problem.scale, np.eye(2)[0], 1e-3), device(0.0, 1e-5)
    assert goal.verdict(near._replace(distance=1e-4), 0.0, 0.0) == "tolerance"
    assert goal.verdict(near._replace(distance=1e-1), 0.0, 0.0) == ""
