"""Mixtures of devices of every kind, of arrays, and of other mixtures."""

import collections
import dataclasses
import itertools

import numpy as np
import pytest
from conftest import form_of
from definitions import Enumerated
from open_games import open_game
from random_games import NestedGame, chance, leaf, move, random_device, random_policy
from random_plans import random_plan

import efcce_spiel as es
from efcce_spiel.devices import listing
from efcce_spiel.devices.device import distribution_of
from efcce_spiel.evaluation import one_shot
from efcce_spiel.sequence_form.model import Model

CHICKEN = [[6, 2], [7, 0]], [[6, 7], [2, 0]]
HUGE = "kuhn_poker(players=9)"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def figures(report):
    fields = dataclasses.astuple(report)
    return pytest.approx([*fields[:4], *fields[4]], abs=1e-7)


def sampled(game, seed, epochs=3):
    solver = es.MonteCarloEFCCESolver(game, seed, max_components=3)
    solver.solve(iterations=epochs)
    return solver


@pytest.fixture(params=range(4))
def mixture(request, monkeypatch):
    """A game, a mixture with plans that can't be listed, and its list all the same."""
    game, rng = open_game(100 + request.param), np.random.default_rng(request.param)

    def nested():
        listed = es.CorrelationDevice(
            game, random_device(game, np.random.default_rng(0))
        )
        inner = [
            (0.5, random_plan(game, 1)),
            (0.5, sampled(game, 0).correlation_device()),
        ]
        return [(0.4, random_plan(game, 0)), (0.3, inner), (0.2, listed), (0.1, policy)]

    policy = random_policy(game, rng)
    (_, plan), (_, inner), (_, listed), _ = nested()
    parts = [(0.4, plan), (0.15, inner[0][1]), (0.15, inner[1][1]), (0.2, listed)]
    flat = [(w * share, each) for w, part in parts for share, each in part]
    monkeypatch.setattr(listing, "_most_components", lambda _: 0)
    return game, nested(), [*flat, (0.1, policy)]


def test_evaluate_gives_the_figures_of_the_definition(mixture):
    game, given, flat = mixture
    report, truth = es.evaluate(game, given), Enumerated(game)
    assert report.values == pytest.approx(truth.values(flat), abs=1e-7)
    for concept in ("nfcce", "efcce", "efce"):
        gap = getattr(report, f"{concept}_gap")
        assert gap == pytest.approx(truth.gap(flat, concept), abs=1e-7)
    (running := es.RunningEvaluator(game)).add(given, weight=3)
    assert figures(running.report()) == figures(report).expected


def test_it_is_saved_described_and_estimated_as_it_is(mixture, tmp_path):
    game, given, flat = mixture
    exact = es.evaluate(game, flat)
    es.CorrelationDevice(game, given).save(tmp_path / "device.npz")
    loaded = es.CorrelationDevice.load(tmp_path / "device.npz")
    assert distribution_of(loaded).count() is None
    assert figures(es.evaluate(game, loaded)) == figures(exact).expected
    rows = (es.describe(game, each).strategy() for each in (given, flat))
    for ours, theirs in zip(*rows, strict=True):
        assert (ours.reach, ours.gain) == pytest.approx(
            (theirs.reach, theirs.gain), abs=1e-7
        )
    guess = es.estimate(game, given, None, confidence=0.999, samples=2000)
    assert guess.dist_lower <= exact.efcce_dist <= guess.dist_upper


def test_it_is_played_as_it_is(mixture):
    game, given, flat = mixture
    mediator, seen = es.Mediator(es.CorrelationDevice(game, given), 0), []
    rng = np.random.default_rng(0)
    for _ in range(1000):
        mediator.new_episode()
        state = game.new_initial_state()
        while not state.is_terminal():
            if state.is_chance_node():
                actions, odds = zip(*state.chance_outcomes(), strict=True)
                state.apply_action(rng.choice(actions, p=odds))
            else:
                state.apply_action(mediator.recommend(state))
        seen.append(tuple(state.history()))
    counts = collections.Counter(seen)
    for odds, history, _, _ in es.describe(game, flat).outcomes(100):
        assert abs(counts[history] - 1000 * odds) <= 4.5 * (1000 * odds) ** 0.5 + 1


def test_sampled_devices_mix_without_a_walk(tmp_path):
    one, other = sampled(HUGE, 0), sampled(HUGE, 1, epochs=6)
    given = [(0.25, one.correlation_device()), (0.75, other.average_policy())]
    es.CorrelationDevice(HUGE, given).save(tmp_path / "device.npz")
    mixed = es.CorrelationDevice.load(tmp_path / "device.npz")
    parts = [(0.25 * w, policy) for w, policy in given[0][1]] + given[1:]
    state = mixed.game.new_initial_state()
    for action in [*range(9), 0, 1, 0, 0, 1, 0, 0, 0, 0]:
        state.apply_action(action)
        if not state.is_chance_node():
            for (weight, ours), (share, theirs) in zip(mixed, parts, strict=True):
                assert weight == pytest.approx(share)
                assert ours(state) == pytest.approx(theirs(state))
    assert es.describe(HUGE, given, seconds=0.05).is_estimate
    with pytest.raises(es.GameError, match="another game"):
        es.CorrelationDevice("kuhn_poker(players=10)", given)


def test_a_part_for_another_game_is_refused_or_played_with_a_warning():
    device = es.CorrelationDevice(CHICKEN, np.eye(2) / 2)
    with pytest.raises(es.GameError, match="another game"):
        es.evaluate("kuhn_poker", [(1.0, device)])
    with pytest.warns(UserWarning, match="another game"):
        assert es.evaluate(2 * np.array(CHICKEN), [(1.0, device)]).values == (6, 6)


@pytest.mark.parametrize("form", [np.array, list])
def test_a_mixture_of_arrays(form):
    first, second = form([[0.0, 1.0], [0.0, 0.0]]), form([[0.0, 0.0], [1.0, 0.0]])
    for given in (
        [(0.5, first), (0.5, second)],
        [[0.5, [(1.0, first)]], [0.5, es.CorrelationDevice(CHICKEN, second)]],
    ):
        for each in (given, es.CorrelationDevice(CHICKEN, given)):
            report = es.evaluate(CHICKEN, each)
            assert (*report.values, report.efce_gap) == (4.5, 4.5, 0)
        assert es.describe(CHICKEN, given).advice([0]) == {0: 0.0, 1: 1.0}
        guess = es.estimate(CHICKEN, given, None, samples=500)
        assert sum(guess.values) == pytest.approx(9)


def one_infoset_each(rng, shape):
    """Players move in any order, and chance may come between, or end the game."""

    def grow(waiting, is_root=False):
        if not waiting:
            return leaf(*rng.uniform(-1, 1, len(shape)))
        if is_root or rng.random() < 0.2:
            return chance([0.3, 0.7], grow(waiting), grow(waiting[1:]))
        player, *later = rng.permutation(waiting).tolist()
        return move(player, f"{player}", *(grow(later) for _ in range(shape[player])))

    return NestedGame(grow(list(range(len(shape))), True), len(shape))


@pytest.mark.parametrize("shape", [(3,), (4, 2), (2, 3, 2), (3, 1, 2, 3)], ids=str)
@pytest.mark.parametrize("seed", range(3))
def test_an_array_has_the_figures_of_its_cells(shape, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    game = one_infoset_each(rng, shape)
    array = rng.random(shape) * (rng.random(shape) < 0.8) + np.eye(
        1, np.prod(shape)
    ).reshape(shape)
    array, policy = array / array.sum(), random_policy(game, rng)
    cells = [
        (0.9 * array[cell], [lambda state, action=action: action for action in cell])
        for cell in itertools.product(*map(range, shape))
    ]
    form, given = es.SequenceForm(game), [(0.9, array), (0.1, policy)]
    monkeypatch.setattr(one_shot, "_FEWEST_COMPONENTS", np.inf)
    exact = es.evaluate(form, [*cells, (0.1, policy)])
    rows = es.describe(form, [*cells, (0.1, policy)]).strategy()
    assert es.estimate(form, given, None, samples=200).dist_upper >= exact.efcce_dist
    monkeypatch.setattr(one_shot, "_FEWEST_COMPONENTS", 1)
    for each in (given, es.CorrelationDevice(form, given)):
        assert figures(es.evaluate(form, each)) == figures(exact).expected
    for ours, theirs in zip(es.describe(form, given).strategy(), rows, strict=True):
        assert (ours.reach, ours.gain) == pytest.approx((theirs.reach, theirs.gain))
        assert ours.advice == pytest.approx(theirs.advice)


def test_an_array_costs_no_pass_over_the_leaves_for_each_cell(monkeypatch):
    shape, rng = (2,) * 10, np.random.default_rng(0)
    payoffs, array = (
        rng.random((10, *shape)),
        rng.dirichlet(np.ones(2**10)).reshape(shape),
    )
    form = es.SequenceForm(payoffs)
    monkeypatch.setattr(Model, "utility", None)
    for each in (array, es.CorrelationDevice(form, array)):
        values = es.evaluate(form, each).values
        assert values == pytest.approx([(array * u).sum() for u in payoffs])
    assert es.describe(form, array).outcomes(1)[0].probability == pytest.approx(
        array.max()
    )


def test_the_verdict_on_play_that_the_lower_bound_refutes():
    guess = es.estimate(form_of("matrix_pd"), lambda state: 0, None, samples=300)
    assert guess.dist_lower > 0 and "not an equilibrium" in guess.verdict()
    guess = es.estimate(form_of("matrix_pd"), lambda state: 1, None, samples=300)
    assert "not an equilibrium" not in guess.verdict()


@pytest.mark.parametrize("shape", [(40, 90), (90, 40), (6, 7, 8)])
def test_a_lopsided_array_has_the_figures_of_its_components(shape, monkeypatch):
    rng = np.random.default_rng(0)
    form = es.SequenceForm(rng.normal(size=(len(shape), *shape)))
    array = rng.dirichlet(np.ones(np.prod(shape))).reshape(shape)
    quick = es.evaluate(form, array)
    monkeypatch.setattr("efcce_spiel.evaluation.one_shot._FEWEST_COMPONENTS", 10**9)
    slow = es.evaluate(form, array)
    for name in ("efcce_gap", "efce_gap", "nfcce_gap", "efcce_dist", "values"):
        assert getattr(quick, name) == pytest.approx(getattr(slow, name))
