"""The figures on a graph, against those on the tree and against known values."""

import functools

import numpy as np
import pytest
from open_spiel.python.policy import UniformRandomPolicy
from rule_games import random_arrays, random_game

import efcce_spiel as es
from efcce_spiel.markov import induction

FIGURES = "efcce_gap", "efce_gap", "nfcce_gap", "efcce_dist"
KINDS = [
    (players, kind) for players in (1, 2, 3) for kind in ("turns", "joint", "arrays")
]


def make(seed, players, kind):
    if kind == "arrays":
        arrays = random_arrays(seed, players)
        return es.MarkovGame.from_arrays(*arrays, 0.9, horizon=3, start=[0.7, 0.3, 0])
    return es.MarkovGame(random_game(seed, players, kind == "turns"))


def arbitrary_policy(seed):
    @functools.cache
    def at(text, player, *legal):
        rng = np.random.default_rng([seed, player, *text.encode()])
        odds = (
            rng.dirichlet(np.ones(len(legal)) / 3).round(1) + np.eye(len(legal))[0] / 9
        )
        return dict(zip(legal, odds / odds.sum(), strict=True))

    return lambda state, player: at(str(state), player, *state.legal_actions(player))


def assert_agree(graph, tree):
    for name in (*FIGURES, "values"):
        assert getattr(graph, name) == pytest.approx(getattr(tree, name), abs=1e-10), (
            name
        )
    assert tree.subgame_gap is None and not graph.is_upper_bound


@pytest.mark.parametrize(("players", "kind"), KINDS)
@pytest.mark.parametrize("seed", range(2))
def test_the_graph_agrees_with_the_tree(seed, players, kind):
    form = es.SequenceForm(markov := make(seed, players, kind))
    policy = arbitrary_policy(seed)
    assert_agree(es.evaluate(markov, policy), es.evaluate(form, policy))
    for concept, dist in [("efcce", None), ("efce", None), ("efcce", 3.0)]:
        result = es.solve(markov, concept=concept, dist=dist)
        assert_agree(result.report, es.evaluate(form, result.device))
        assert_agree(
            es.evaluate(markov, result.device), es.evaluate(form, result.device)
        )
        assert result.report.efcce_dist <= (dist or 1e-10)
        assert result.report.subgame_gap <= (dist or 1e-10)
        assert concept == "efcce" or result.report.efce_gap <= 1e-10
    mixture = [(0.3, policy), (0.2, arbitrary_policy(9)), (0.5, result.device)]
    bound, exact = es.evaluate(markov, mixture), es.evaluate(form, mixture)
    assert bound.is_upper_bound and bound.values == pytest.approx(exact.values)
    assert all(getattr(bound, name) >= getattr(exact, name) - 1e-10 for name in FIGURES)
    listed = es.evaluate(form, es.CorrelationDevice(markov, mixture))
    assert listed.efcce_dist == pytest.approx(exact.efcce_dist)


def test_a_mixture_is_never_averaged():
    game = "repeated_game(stage_game=matrix_mp(),num_repetitions=2)"
    mixture = [(0.5, lambda state: 0), (0.5, lambda state: 1)]
    report = es.evaluate(es.MarkovGame(game, "repeated"), mixture)
    assert (report.efcce_dist, es.evaluate(game, mixture).efcce_dist) == (4, 3)
    assert "at most 4" in report._repr_html_() and "is_upper_bound=True" in repr(report)


@pytest.mark.parametrize(
    ("game", "key", "positions", "value"),
    [
        ("nim", None, 750, -1),
        ("dots_and_boxes", None, 5531, 1),
        ("cliff_walking", None, 25, -9),
        ("pathfinding", None, 15, 199.92),
        ("pig(winscore=20)", "string", 10_830, 0.2311171),
        ("pig(winscore=20,horizon=9)", None, None, 0.25445518),
        ("markov_soccer", None, 1444, 0),
        ("oshi_zumo(coins=8,horizon=30)", None, None, 0),
    ],
)
def test_known_values(game, key, positions, value):
    markov = es.MarkovGame(game, key)
    report = es.solve(markov).report
    assert positions in (None, markov.num_positions)
    assert (
        report.values[0] == pytest.approx(value, abs=1e-7) and report.efcce_dist < 1e-8
    )


def test_uniform_play_in_oshi_zumo():
    markov = es.MarkovGame("oshi_zumo(coins=10,size=3,min_bid=1)")
    report = es.evaluate(markov, UniformRandomPolicy(markov.game))
    assert report.efcce_dist == pytest.approx(1.988311287477953, abs=1e-12)


def test_a_time_out_whose_payoff_depends_on_the_position():
    markov = es.MarkovGame(game := "oshi_zumo(coins=3,horizon=3,size=1)")
    policy = arbitrary_policy(1)
    assert_agree(es.evaluate(markov, policy), es.evaluate(game, policy))


def test_the_subgame_gap_counts_positions_that_only_a_deviation_reaches():
    rewards = [[[1, 0]], [[0, 7]], [[0, 99]]]  # No play reaches the third state.
    transitions = [[[0, 0, 0], [0, 1, 0]], np.zeros((2, 3)), np.zeros((2, 3))]
    report = es.evaluate(
        es.MarkovGame.from_arrays(rewards, transitions), lambda state: 0
    )
    assert (report.efcce_dist, report.subgame_gap) == (6, 7)


def test_stages_prefer_a_high_total_and_then_equal_payoffs():
    chicken, sexes = np.array([[6, 2], [7, 0]]), np.array([[3, 0], [0, 1]])
    for stage, value in [((chicken, chicken.T), 5.25), ((sexes, sexes[::-1, ::-1]), 2)]:
        markov = es.MarkovGame.from_arrays([stage], [np.ones((2, 2, 1))], horizon=40)
        assert es.solve(markov).report.values == pytest.approx((40 * value,) * 2)


def test_old_advice_gives_way_to_a_better_equilibrium():
    """At the last step, going anywhere is as good as staying."""
    rewards, transitions = np.zeros((2, 2, 2, 2)), np.zeros((2, 2, 2, 2))
    rewards[1], transitions[0, ..., 0], transitions[0, 1, 1] = 1, 1, (0, 1)
    markov = es.MarkovGame.from_arrays(rewards, transitions, horizon=5)
    assert es.solve(markov).report.values == (1, 1)


@pytest.mark.parametrize("period", [1, 2, 3])
def test_skipping_steps_and_sharing_them_change_nothing(period, monkeypatch):
    rng = np.random.default_rng(period)
    transitions = np.zeros((3 * period, 2, 2, 3 * period))
    for state, rows in enumerate(transitions):
        first = 3 * ((state // 3 + 1) % period)
        rows[..., first : first + 3] = rng.dirichlet(np.ones(3), (2, 2))
    rewards = rng.normal(size=(3 * period, 2, 2, 2))
    markov = es.MarkovGame.from_arrays(rewards, transitions, 0.5, horizon=400)
    backed_up, back_up = [], induction.Induction.back_up

    def noting(self, step, *deadline):
        backed_up.append(step)
        return back_up(self, step, *deadline)

    monkeypatch.setattr(induction.Induction, "back_up", noting)
    device, policy = es.solve(markov).device, arbitrary_policy(0)
    assert len(backed_up) < 200
    quick = [es.evaluate(markov, play) for play in (device, policy)]
    monkeypatch.setattr(induction, "_WORTH_THREADS", 0)
    markov._model.layers.period *= 1000
    markov._model.layers._layers += markov._model.layers._layers[-period:] * 1000
    for report, play in zip(quick, (device, policy), strict=True):
        assert es.evaluate(markov, play) == report
    assert backed_up[-400:] == list(range(399, -1, -1))
