import collections
import copy
import csv
import dataclasses
import pickle

import numpy as np
import pyspiel
import pytest
from conftest import DATA, form_of
from definitions import Enumerated
from open_games import open_game
from open_spiel.python.algorithms.evaluate_bots import evaluate_bots
from random_plans import random_plan

import efcce_spiel as es
from efcce_spiel.devices import correlation_plan, listing
from efcce_spiel.devices.device import device_of, distribution_of
from efcce_spiel.devices.listed import Listed
from efcce_spiel.sequence_form.form import model_of
from efcce_spiel.support import archive

BATTLESHIP = (
    "battleship(board_width=2,board_height=2,ship_sizes=[1],ship_values=[1],"
    "num_shots=2,allow_repeated_shots=False,loss_multiplier=2.0)"
)
SHERIFF = (
    "sheriff(item_value=5.0,item_penalty=1.0,sheriff_penalty=1.0,max_bribe=2,"
    "max_items=3,num_rounds=1)"
)
FIXTURE = DATA / "version_1" / "plan_device.npz"


def figures(device):
    report = dataclasses.astuple(es.evaluate(device.form, device))
    return [*report[:4], *report[4]]


@pytest.fixture(scope="module")
def best():
    return es.optimal_efcce(form_of(BATTLESHIP))


@pytest.mark.parametrize("seed", range(12))
def test_its_gaps_are_those_of_the_definition(seed):
    game = open_game(100 + seed)
    device, truth = random_plan(game, seed), Enumerated(game)
    report = es.evaluate(device.form, device)
    assert report.values == pytest.approx(truth.values(device), abs=1e-8)
    for concept in ("nfcce", "efcce", "efce"):
        gap = getattr(report, f"{concept}_gap")
        assert gap == pytest.approx(truth.gap(device, concept), abs=1e-8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(12))
def test_a_deep_game_is_listed_exactly(seed):
    game = open_game(seed, depth=7, most_strategies=np.inf)
    device = random_plan(game, seed, ["nfcce", "efcce", "efce"][seed % 3])
    listed = es.CorrelationDevice(device.form, list(device))
    assert figures(listed) == pytest.approx(figures(device), abs=1e-8)
    ours, theirs = (es.describe(d.form, d).outcomes(3) for d in (device, listed))
    assert [o.probability for o in ours] == pytest.approx([o[0] for o in theirs])


@pytest.mark.parametrize("seed", range(4))
def test_samples_follow_the_plan(seed):
    device = random_plan(open_game(seed, depth=5, most_strategies=np.inf), seed)
    rng, running = np.random.default_rng(0), es.RunningEvaluator(device.form)
    for _ in range(2500):
        running.add(device.sample(rng))
    sampled = dataclasses.astuple(running.report())
    assert [*sampled[:3], *sampled[4]] == pytest.approx(
        np.delete(figures(device), 3), abs=0.2
    )


def test_episodes_average_to_the_value(best):
    rng = np.random.default_rng(0)
    mediator, game = es.Mediator(best.device, rng), best.device.game
    bots = [mediator.bot(player) for player in (0, 1)]
    returns = [evaluate_bots(game.new_initial_state(), bots, rng) for _ in range(4000)]
    errors = np.std(returns, axis=0) / np.sqrt(len(returns))
    assert np.all(np.abs(np.mean(returns, axis=0) - best.values) < 4 * errors)


def test_it_is_saved_pickled_and_copied_as_it_is(best, tmp_path):
    best.device.save(tmp_path / "best.npz")
    for again in (
        es.CorrelationDevice.load(tmp_path / "best.npz"),
        es.CorrelationDevice.load(tmp_path / "best.npz", BATTLESHIP),
        pickle.loads(pickle.dumps(best)).device,
        copy.deepcopy(best.device),
        copy.deepcopy(best.device),
    ):
        assert figures(again) == figures(best.device) and again
        assert "_listed" not in vars(again)
        tables = (d.sample(3).action_probability_array for d in (again, best.device))
        assert np.array_equal(*tables)
    with pytest.raises(es.GameError, match="another game"):
        es.CorrelationDevice.load(tmp_path / "best.npz", "kuhn_poker")


@pytest.mark.filterwarnings("error")
def test_lists_of_components(tmp_path):
    device = es.CorrelationDevice.load(FIXTURE)
    device.save(tmp_path / "best.json")
    device.save(tmp_path / "best.csv")
    listed = es.CorrelationDevice.load(tmp_path / "best.json")
    assert figures(listed) == pytest.approx(figures(device), abs=1e-8)
    with open(tmp_path / "best.csv") as file:
        rows = collections.Counter(row["component"] for row in csv.DictReader(file))
    assert len(rows) == len(listed) == len(device) == len(list(device))
    assert len(device.compress(3)) <= 3
    correlation = pyspiel.cce_dist(device.game, device.to_pyspiel())
    assert correlation.on_policy_values == pytest.approx(figures(device)[4:])


def test_a_long_list_is_approximated_with_a_warning(best, monkeypatch):
    monkeypatch.setattr(listing, "_MOST", 300)
    device = copy.deepcopy(best.device)
    with pytest.warns(UserWarning, match="approximation") as warned:
        report = es.evaluate(device.form, list(device))
    stated = f"value {sum(report.values):.6g} and gap "
    assert stated in str(warned[0].message) and warned[0].filename == __file__
    held = distribution_of(device)
    drawn = listing.sample(held.model, held._layout, held._correlation)
    unweighted = es.evaluate(device.form, device_of(Listed(drawn, "efcce")))
    assert report.efcce_gap < unweighted.efcce_gap < 0.05
    assert sum(report.values) == pytest.approx(best.value, abs=0.05)


def test_version_1():
    device = es.CorrelationDevice.load(FIXTURE, SHERIFF)
    report = es.evaluate(SHERIFF, device)
    assert sum(report.values) == pytest.approx(95 / 12) and report.efcce_gap < 1e-7


@pytest.mark.parametrize(
    "damage",
    [
        lambda members: {"plan": members["plan"][:-1]},
        lambda members: {"plan": members["plan"][::-1]},
        lambda members: {"plan": 2 * members["plan"]},
        lambda members: {"plan": np.append(members["plan"][:-1], np.nan)},
        lambda members: {"objective": np.ones(3)},
        lambda members: {"concept": "nash"},
        lambda members: model_of("kuhn_poker").members(),
        lambda members: model_of("kuhn_poker(players=3)").members(),
    ],
)
def test_a_damaged_file_is_refused(damage, tmp_path):
    members = archive.read_archive(FIXTURE, correlation_plan.CorrelationPlan.FORMAT)
    del members["header"]
    archive.write_archive(
        tmp_path / "d",
        correlation_plan.CorrelationPlan.FORMAT,
        members | damage(members),
    )
    with pytest.raises(ValueError, match="damaged"):
        es.CorrelationDevice.load(tmp_path / "d")


def test_counting_components_lists_none(best, monkeypatch):
    expected = len(list(copy.deepcopy(best.device)))
    monkeypatch.setattr(correlation_plan, "mixture_of", None)
    assert distribution_of(copy.deepcopy(best.device)).count() == expected
    monkeypatch.setattr(listing, "_MOST", 300)
    assert distribution_of(copy.deepcopy(best.device)).count() is None
