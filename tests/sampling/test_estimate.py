import itertools
import math

import numpy as np
import pyspiel
import pytest
from coin_game import variant
from conftest import form_of
from open_spiel.python import policy as policy_lib
from random_games import (
    NestedGame,
    chance,
    game_type,
    leaf,
    move,
    random_device,
    random_game,
)

import efcce_spiel as es
from efcce_spiel.sampling.estimating import surveys
from efcce_spiel.support import clock


class Bounded(NestedGame):
    """Declares the range of its payoffs."""

    def __init__(self, root, num_players, low, high):
        info = pyspiel.GameInfo(8, 8, num_players, low, high, None, 100)
        pyspiel.Game.__init__(self, game_type(num_players), info, {})
        self.root = root


def bounded_random_game(seed):
    game = random_game(seed, depth=5)
    return Bounded(game.root, game.num_players(), -4, 4)


def holds(guess, report):
    errors = np.abs(np.subtract(guess.values, report.values))
    in_bracket = guess.dist_lower <= report.efcce_dist <= guess.dist_upper
    return in_bracket and np.all(errors <= guess.value_errors)


@pytest.mark.parametrize("seed", range(9))
def test_the_bracket_closes_on_the_exact_value(seed):
    game = bounded_random_game(seed)
    device = random_device(game, np.random.default_rng(seed))
    guess = es.estimate(game, device, None, seed, 0.999, samples=100_000)
    assert holds(guess, es.evaluate(game, device))
    assert guess.dist_upper - guess.dist_lower < 0.25 and max(guess.value_errors) < 0.07
    assert (guess.coverage, guess.samples, guess.plays) == (1, 100_000, 100_000)


@pytest.mark.parametrize("samples", [1, 30, 1000])
def test_it_holds_for_90_of_100_seeds(samples):
    solver = es.EFCCESolver(form := form_of("kuhn_poker(players=3)"))
    solver.solve(iterations=10)
    report = es.evaluate(form, device := solver.correlation_device())
    guesses = [es.estimate(form, device, None, s, samples=samples) for s in range(100)]
    assert sum(holds(guess, report) for guess in guesses) >= 90


@pytest.mark.parametrize(
    "gamble",
    [
        chance([0.001, 0.999], leaf(1000), leaf(-0.5)),  # Too rare to be seen.
        chance([0.501, 0.499], leaf(1000), leaf(-1000)),  # Lost in its own noise.
    ],
)
def test_it_allows_for_a_gain_that_the_samples_hide(gamble):
    game = Bounded(move(0, "a", leaf(0), gamble), 1, -1000, 1000)
    report = es.evaluate(game, safe := {"a": {0: 1}})
    assert report.efcce_dist > 0.5
    assert all(
        holds(es.estimate(game, safe, None, s, samples=300), report) for s in range(20)
    )


def test_a_deviator_hears_no_more_advice():
    """To go on following this device after leaving it would gain 1."""

    def stage(prize):
        rows = [
            move(1, "b", *(leaf(prize * (a == b), 0) for b in (0, 1))) for a in (0, 1)
        ]
        return move(0, f"for {prize}", *rows)

    game = Bounded(move(0, "start", stage(2), stage(3)), 2, 0, 3)
    device = [
        (0.5, {"start": {0: 1}, "for 2": {a: 1}, "for 3": {a: 1}, "b": {a: 1}})
        for a in (0, 1)
    ]
    guess = es.estimate(game, device, None, samples=5000)
    assert guess.dist_lower == es.evaluate(game, device).efcce_dist == 0
    assert guess.dist_upper < 0.02


@pytest.mark.parametrize("limit", ["memory", "width", "steps"])
def test_it_stays_valid_where_it_runs_out(limit, monkeypatch):
    form, keywords = form_of("leduc_poker"), {"seconds": None, "samples": 3000}
    policy = policy_lib.UniformRandomPolicy(form.game)
    whole = es.estimate(form, policy, **keywords)
    if limit == "width":
        monkeypatch.setattr(surveys.Surveyor, "_choose_width", lambda *_: 7.0)
    elif limit == "steps":
        monkeypatch.setattr(surveys.Surveyor, "_choose_width", lambda *_: 1e9)
        monkeypatch.setattr(surveys, "_MOST_STEPS", 300 - 8 * surveys._BATCH_STEPS)
        keywords["samples"] = 200
    guess = es.estimate(
        form, policy, max_memory=50_000 if limit == "memory" else None, **keywords
    )
    assert holds(guess, es.evaluate(form, policy)) and holds(
        whole, es.evaluate(form, policy)
    )
    assert guess.dist_upper > 2 * whole.dist_upper


def test_it_takes_what_evaluate_takes():
    game = pyspiel.load_game("kuhn_poker")
    mccfr = pyspiel.ExternalSamplingMCCFRSolver(game)
    for _ in range(30):
        mccfr.run_iteration()
    (ours := es.MonteCarloEFCCESolver(game)).solve(4)
    table = policy_lib.TabularPolicy(game)
    for device in (
        mccfr.average_policy(),
        [(0.5, [table, lambda state: 1]), (0.5, table.to_dict())],
        ours.average_policy(),
        ours.correlation_device(),
        ours.correlation_device().sample(0),
        list(ours.correlation_device()),
        es.optimal_efcce(game).device,
    ):
        guess = es.estimate(game, device, None, confidence=0.999, samples=20_000)
        assert holds(guess, es.evaluate(game, device))
        assert guess.dist_upper - guess.dist_lower < 0.15


def test_coverage_counts_decisions_without_a_policy():
    guess = es.estimate("matrix_mp", [lambda state: 0, {}], None, samples=2000)
    assert guess.coverage == 0.5
    assert guess.dist_lower <= 1 <= guess.dist_upper < 1.2


def test_chess_is_not_called_solved():
    (solver := es.MonteCarloEFCCESolver("chess")).solve(5)
    guess = es.estimate("chess", solver.correlation_device(), 0.5)
    assert guess.coverage < 0.05 and guess.dist_upper >= 2
    assert (
        "learned next to nothing" in guess.verdict() and "too wide" in guess.verdict()
    )
    assert "equilibrium" not in guess.verdict()


def test_one_seed_and_one_count_give_one_result():
    def guess(seed):
        return es.estimate(
            "leduc_poker", lambda s: s.legal_actions()[0], None, seed, samples=99
        )

    assert guess(1) == guess(1) != guess(2)


def test_workers_pool_their_samples():
    form = form_of("leduc_poker")
    (solver := es.EFCCESolver(form)).solve(iterations=20)
    device = solver.correlation_device()
    guess = es.estimate(
        form, device, None, confidence=0.999, samples=200_000, workers=2
    )
    assert holds(guess, es.evaluate(form, device)) and guess.samples == 200_000
    assert guess.dist_upper - guess.dist_lower < 0.2


def test_a_wrong_or_missing_range_of_payoffs():
    game = variant(returns=lambda s: [100 * s.moves[2], -100 * s.moves[2]])
    with pytest.warns(UserWarning, match="from -100 to 100"):
        assert es.estimate(game, lambda s: 1, None, samples=500).dist_upper >= 100
    game = Bounded(move(0, "a", leaf(0), leaf(1)), 1, -math.inf, math.inf)
    guess = es.estimate(game, lambda s: 0, None, samples=50)
    assert (guess.values, guess.dist_lower, guess.dist_upper) == ((0,), 0, math.inf)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        ({"confidence": 95}, "between 0 and 1"),
        ({"seconds": -1}, "seconds must be"),
        ({"seconds": None}, "a limit"),
        ({"device": lambda state: {0: 0.7}}, "sum to 1"),
        ({"device": lambda state: 5}, "illegal action"),
    ],
)
def test_mistakes(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        es.estimate("kuhn_poker", **{"device": lambda state: 0} | keywords)


def test_every_play_counts_for_every_value():
    """Had each player only their own 2,000 plays, the errors would be over 0.2."""
    form, policy = form_of("kuhn_poker(players=4)"), lambda state: {0: 0.5, 1: 0.5}
    guess, exact = (
        es.estimate(form, policy, None, samples=2000),
        es.evaluate(form, policy),
    )
    assert sum(guess.values) == pytest.approx(0, abs=1e-12)
    assert guess.values == pytest.approx(exact.values, abs=min(guess.value_errors))
    assert max(guess.value_errors) < 0.14


def test_a_hopeless_survey_leaves_its_time_to_plays(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(clock, "now", lambda: next(ticks) / 1000)
    solver = es.MonteCarloEFCCESolver("connect_four")
    guess = es.estimate(solver.game, solver.correlation_device(), 20)
    monkeypatch.setattr(surveys, "_HOPELESS", 1e9)
    patient = es.estimate(solver.game, solver.correlation_device(), 20)
    assert guess.dist_upper > guess.dist_limit / 4
    assert guess.plays > 1.3 * patient.plays and guess.samples < patient.samples / 2
