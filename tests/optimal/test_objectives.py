"""Objectives and constraints, against a linear program over all pure profiles."""

import fractions

import numpy as np
import pyspiel
import pytest
from conftest import form_of
from definitions import Enumerated
from hidden_games import hidden_game
from open_games import open_game
from random_games import random_game, scaled
from scipy import optimize

import efcce_spiel as es
from efcce_spiel.optimal import optimiser
from efcce_spiel.optimal.programs import relaxation

CHICKEN = [[6, 2], [7, 0]], [[6, 7], [2, 0]]
SHERIFF = (
    "sheriff(item_value=5.0,item_penalty=1.0,sheriff_penalty=1.0,max_bribe=2,"
    "max_items=3,num_rounds=1)"
)
CONCEPTS = "efcce", "efce", "nfcce"


def random_function(seed):
    """It is 0 at some leaves, as the payoffs are at others."""
    return lambda end: np.random.default_rng([seed, *end.history()]).integers(3)


def crashed(state):
    return state.history() == [1, 1]


def true_optimum(truth, concept, goals, constraints=()):
    """Maximises the lowest of the goals (goals, profiles). None if it is impossible."""
    rows, limits = [*truth.gains(concept)], [0.0] * len(truth.gains(concept))
    for what, lowest, highest in constraints:
        for sign, limit in (-1, lowest), (1, highest):
            if limit is not None:
                rows.append(sign * truth.means(what))
                limits.append(sign * limit)
    count = len(goals[0])
    lowest = [0] * len(rows) + [1] * len(goals)
    result = optimize.linprog(
        [0] * count + [-1],
        np.column_stack([np.vstack([*rows, -np.array(goals)]), lowest]),
        limits + [0] * len(goals),
        [[1] * count + [0]],
        [1],
        [(0, None)] * count + [(None, None)],
    )
    return None if result.status == 2 else -result.fun


def random_request(truth, concept, seed):
    """Returns keywords, and the goals that they mean. Most constraints bind."""
    rng, players = np.random.default_rng(seed), range(truth.num_players)
    payoffs = [truth.means(player) for player in players]
    function, weights = random_function(seed), rng.normal(size=len(players))
    keywords, goals = [
        ({"objective": "egalitarian"}, payoffs),
        ({"objective": function}, [truth.means(function)]),
        ({"weights": weights}, [weights @ payoffs]),
    ][seed % 3]
    keywords["subject_to"] = []
    for what in (int(rng.choice(players)), random_function(seed + 1))[: seed // 3 % 3]:
        means = truth.means(what)
        low, high = (s * true_optimum(truth, concept, [s * means]) for s in (-1, 1))
        limit = low + (high - low) * rng.uniform(0.1, 0.9)
        sides = [(limit, None), (None, limit), (limit, limit)][rng.integers(3)]
        keywords["subject_to"].append((what, *sides))
    return keywords, goals


def check_request(game, seed, tolerance=None):
    truth, concept = Enumerated(game), CONCEPTS[seed // 2 % 3]
    keywords, goals = random_request(truth, concept, seed)
    expected = true_optimum(truth, concept, goals, keywords["subject_to"])
    keywords |= {"concept": concept, "tolerance": tolerance}
    if expected is None:
        with pytest.raises(ValueError, match="bound proves that there is none"):
            es.optimal_efcce(game, **keywords)
        return None
    best = es.optimal_efcce(game, **keywords)
    joint, error = truth.distribution(best.device), 100 * (tolerance or 1e-8)
    assert best.proven_optimal or (tolerance and best.stopped_by == "tolerance")
    assert best.value == pytest.approx(min(goals @ joint[:, None])[0], abs=1e-8)
    assert best.value == pytest.approx(expected, abs=error)
    assert expected - 1e-8 <= best.upper_bound <= expected + error
    assert best.values == pytest.approx(truth.values(best.device), abs=1e-8)
    assert best.gap == pytest.approx(truth.gap(best.device, concept), abs=1e-8)
    assert best.gap <= (tolerance or 1e-9)
    for what, lowest, highest in keywords["subject_to"]:
        mean = truth.means(what) @ joint
        assert lowest is None or mean >= lowest - 1e-8
        assert highest is None or mean <= highest + 1e-8
    return best


@pytest.mark.parametrize("seed", range(9))
def test_by_linear_programs(seed, monkeypatch):
    if seed % 2:  # Leave all the work to column generation.
        monkeypatch.setattr(relaxation, "MAX_TERMS", -1)
    check_request(random_game(100 + seed, 2 + seed // 6, most_strategies=300), seed)


@pytest.mark.parametrize("seed", [0, 1, 4, 8])
def test_on_correlation_plans(seed, monkeypatch):
    monkeypatch.setattr(optimiser, "FEW_CELLS", 0)
    best = check_request(open_game(seed), seed, 1e-5)
    assert best is None or best.iterations > 0


@pytest.mark.parametrize("seed", [0, 1, 4, 7])
def test_on_the_dag(seed, monkeypatch):
    monkeypatch.setattr(optimiser, "list_branchings", lambda layout: None)
    for method in optimiser.Search, optimiser.Floors, optimiser.Dynamics:
        monkeypatch.setattr(method, "advance", lambda *_: False)
    best = check_request(hidden_game(seed, 2 + seed % 2), seed, 1e-5)
    assert best is None or best.iterations > 0


@pytest.mark.parametrize(
    "constraints",
    [[(0, 7.001, None)], [(0, 5.3, None), (1, 5.3, None)], [(crashed, 0.21, None)]],
)
def test_impossible_constraints(constraints):
    with pytest.raises(ValueError, match="bound proves that there is none"):
        es.optimal_efcce(CHICKEN, subject_to=constraints)


def test_constraints_that_leave_one_equilibrium():
    best = es.optimal_efcce(CHICKEN, [0, 1], subject_to=[(0, 7, 7), (crashed, 0, 0)])
    assert best.proven_optimal and best.values == pytest.approx((7, 2))


def test_no_time_proves_nothing():
    with pytest.raises(ValueError, match=r"does not prove .* more seconds"):
        es.optimal_efcce(form_of(SHERIFF), subject_to=[(0, 7, None)], seconds=0)


@pytest.mark.parametrize("factor", [1e-7, 3e8])
def test_any_units(factor):
    game = scaled(es.load_game(CHICKEN), factor)
    fairest = es.optimal_efcce(game, objective="egalitarian")
    assert fairest.proven_optimal and fairest.value / factor == pytest.approx(5.25)
    rare = (lambda end: crashed(end) / factor), 0.1 / factor, None
    best = es.optimal_efcce(game, subject_to=[rare])
    assert best.proven_optimal and best.value / factor == pytest.approx(9.45)


@pytest.mark.parametrize("perfect_recall", [False, True])
def test_a_function_gets_the_games_own_terminal_state(perfect_recall):
    def crash(state):
        assert state.is_terminal()
        assert state.get_game().get_type().short_name == "matrix_cd"
        return np.bool_(state.returns() == [0, 0])

    game = es.load_game(pyspiel.load_game("matrix_cd"), perfect_recall=perfect_recall)
    best = es.optimal_efcce(game, objective=crash)
    assert best.proven_optimal and best.value > 0.1
    assert es.describe(game, best.device).expectation(crash) == pytest.approx(
        best.value
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"objective": "fair"}, "Unknown objective"),
        ({"objective": [1, 0]}, "Unknown objective"),
        ({"objective": "egalitarian", "weights": [1, 1]}, "not both"),
        ({"subject_to": (0, 1, None)}, "list of"),
        ({"subject_to": {0: 1}}, "list of"),
        ({"subject_to": [(2, 1, None)]}, "no player 2"),
        ({"subject_to": [(-1, 1, None)]}, "at least 0"),
        ({"subject_to": [("0", 1, None)]}, "on a player"),
        ({"subject_to": [(True, 1, None)]}, "on a player"),
        ({"subject_to": [(0, np.nan, None)]}, "numbers or None"),
        ({"subject_to": [(0, 2, 1)]}, "at least 2 and at most 1"),
        ({"subject_to": [(0, np.inf, None)]}, "at least inf"),
    ],
)
def test_bad_requests_are_refused_before_a_walk(keywords, message):
    with pytest.raises(ValueError, match=message):
        es.optimal_efcce("chess", **keywords)


@pytest.mark.parametrize("value", [None, "1", np.nan, np.inf, [1.0, 2.0], 1j])
def test_a_function_that_gives_no_number(value):
    with pytest.raises(ValueError, match=r"after the actions \[1, 1\]. It must"):
        es.optimal_efcce(CHICKEN, objective=lambda end: value if crashed(end) else 0)


def test_a_functions_own_error_says_where():
    with pytest.raises(ZeroDivisionError, match=r"after the actions \[1, 1\]"):
        es.optimal_efcce(CHICKEN, objective=lambda end: 1 / end.returns()[0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [np.uint8, np.uint64, np.float32, fractions.Fraction])
def test_limits_and_weights_of_any_real_type(kind):
    best = es.optimal_efcce(CHICKEN, [kind(1)] * 2, subject_to=[(0, None, kind(5))])
    assert best.values == pytest.approx((5, 70 / 13))


def test_limits_at_the_ends_of_their_types():
    best = es.optimal_efcce(CHICKEN, subject_to=[(0, -(10**400), 10**400)])
    assert best.value == pytest.approx(10.5)
    with pytest.raises(ValueError, match="proves that there is none"):
        es.optimal_efcce(CHICKEN, subject_to=[(0, None, np.int8(-128))])


@pytest.mark.parametrize("scales", [(1e9, 1.0), (1.0, 1e9)])
def test_a_region_keeps_its_corners_when_the_stakes_differ(scales):
    """Player 0 gets the same everywhere, so the region is an upright segment."""
    payoffs = np.array([[[3.0], [3.0]], [[1.0], [2.0]]])
    game = payoffs * np.reshape(scales, (2, 1, 1))
    corners = es.optimal_efcce(game, [1, -1]).region() / scales
    assert corners == pytest.approx(np.array([[3, 1], [3, 2]]))
    game = CHICKEN * np.reshape(scales, (2, 1, 1))
    assert len(es.optimal_efcce(game).region()) == 4


def test_the_corners_of_the_region():
    best = es.optimal_efcce(CHICKEN, subject_to=[(0, 6, None)])
    corners = [2, 7], [3.6, 3.6], [7, 2], [5.25, 5.25]
    assert best.region() == pytest.approx(np.array(corners))
    point = es.optimal_efcce("matrix_pd").region()
    assert point == pytest.approx(np.array([[1, 1]]))
    with pytest.warns(UserWarning, match="may reach more"):
        best.region(seconds=0)
    with pytest.raises(ValueError, match="two players"):
        es.optimal_efcce(random_game(0, 3, most_strategies=50)).region()


@pytest.mark.parametrize("has_plans", [False, True])
def test_a_search_that_struggles_borrows_from_a_stricter_one(has_plans, monkeypatch):
    if has_plans:
        monkeypatch.setattr(optimiser, "FEW_CELLS", 0)
    for method in optimiser.Search, optimiser.Ascent:

        def only_for_efce(self, standing, until, advance=method.advance):
            return standing.problem.concept == "efce" and advance(self, standing, until)

        monkeypatch.setattr(method, "advance", only_for_efce)
    with pytest.warns(UserWarning, match="not proven"):
        best = es.optimal_efcce(form_of(SHERIFF), concept="nfcce", tolerance=1e-6)
    assert best.value == pytest.approx(420 / 79, abs=1e-5) and best.concept == "nfcce"
    assert best.gap == es.evaluate(form_of(SHERIFF), best.device).nfcce_gap < 1e-6
    assert best.upper_bound >= 540 / 53
