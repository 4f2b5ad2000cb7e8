"""What both methods must agree on: a game's name, infosets, chance and seed."""

import copy
import pathlib
import pickle
import subprocess
import sys
import zlib

import numpy as np
import pyspiel
import pytest
from conftest import DATA
from random_games import Kind, NestedGame, chance, leaf, move
from urn_game import UrnGame

import efcce_spiel as es
from efcce_spiel.adapter import forgetting
from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.support import archive

HIDDEN_COIN = "restricted_nash_response(game=nim(pile_sizes=1;2))"
PERFECT = Kind.Information.PERFECT_INFORMATION


def uniform(state):
    return dict.fromkeys(state.legal_actions(), 1 / len(state.legal_actions()))


def by_string(state):
    rng = np.random.default_rng(zlib.crc32(state.information_state_string().encode()))
    scores = rng.random(len(state.legal_actions())) ** 3
    return scores / scores.sum()


def holds(guess, report):
    errors = np.abs(np.subtract(guess.values, report.values))
    in_bracket = guess.dist_lower <= report.efcce_dist <= guess.dist_upper
    return in_bracket and (errors <= guess.value_errors).all()


def sampled(game, epochs=30, **keywords):
    solver = es.MonteCarloEFCCESolver(game, **keywords)
    solver.solve(iterations=epochs)
    return solver


# Names.


def own_dilemma():
    """It has the names of a built-in game, and other payoffs."""
    names, years = ["quiet", "talk"], np.array([[-1.0, -4.0], [0.0, -3.0]])
    title = "Prisoner's Dilemma"
    return pyspiel.create_matrix_game("matrix_pd", title, names, names, years, years.T)


def own_pennies():
    """So has this one, and only one payoff differs."""
    real = pyspiel.load_game("matching_pennies_3p")
    payoffs = [np.ones(8) * player for player in range(3)]
    kind, actions = real.get_type(), [["Heads", "Tails"]] * 3
    return pyspiel.create_tensor_game(kind.short_name, kind.long_name, actions, payoffs)


@pytest.mark.parametrize(
    ("make", "values"), [(own_dilemma, (-3, -3)), (own_pennies, (0, 1, 2))]
)
def test_what_is_saved_is_not_given_the_namesake(make, values, tmp_path):
    solver, exact = sampled(make()), es.EFCCESolver(make())
    exact.solve(gap=1e-3)
    solver.save(tmp_path / "run.npz")
    devices = [
        es.MonteCarloEFCCESolver.load(tmp_path / "run.npz").correlation_device(),
        pickle.loads(pickle.dumps(solver)).correlation_device(),
    ]
    for source in (solver, exact):
        for name in ("device.npz", "device.json"):
            source.correlation_device().save(tmp_path / name)
            devices.append(es.CorrelationDevice.load(tmp_path / name))
    for device in devices:
        report = es.evaluate(device.game, device)
        assert report.values == pytest.approx(values, abs=0.05)
        with pytest.raises(ValueError, match="another game"):
            es.evaluate(make().get_type().short_name, device)


def test_a_wrapper_of_a_namesake_has_no_name():
    game = pyspiel.create_repeated_game(own_dilemma(), {"num_repetitions": 2})
    assert GameHandle(es.load_game(game)).string is None
    name = "repeated_game(num_repetitions=2,stage_game=matrix_pd())"
    assert GameHandle(es.load_game(name)).string is not None


def test_workers_are_not_given_the_namesake():
    with pytest.warns(UserWarning, match="one process samples it"):
        guess = es.estimate(own_dilemma(), uniform, None, samples=20_000, workers=2)
    assert guess.dist_upper == pytest.approx(1, abs=0.1)


def test_payoffs_that_depend_on_the_order_of_play_have_no_name(tmp_path):
    game = es.load_game("add_noise(game=kuhn_poker(),epsilon=0.5,seed=1)")
    device = sampled(game, 3).correlation_device()
    device.save(tmp_path / "noisy.npz")
    with pytest.raises(es.GameError, match="can't be rebuilt from its name"):
        _ = es.CorrelationDevice.load(tmp_path / "noisy.npz").game
    loaded = es.CorrelationDevice.load(tmp_path / "noisy.npz", game)
    assert es.evaluate(game, loaded) == es.evaluate(game, device)


def test_a_game_of_a_script_with_a_list_of_policies_and_workers(tmp_path):
    tests = pathlib.Path(__file__).parents[1]
    script = (tests / "urn_game.py").read_text() + (
        "import efcce_spiel as es\n"
        "solver = es.MonteCarloEFCCESolver(UrnGame())\n"
        "solver.solve(iterations=10)\n"
        "policies = list(solver.correlation_device())\n"
        "guess = es.estimate(solver.game, policies, None, samples=500, workers=2)\n"
        "assert guess.values[0] > 0.9\n"
    )
    (tmp_path / "script.py").write_text(script)
    (tmp_path / "random_games.py").write_text((tests / "random_games.py").read_text())
    subprocess.run([sys.executable, "script.py"], cwd=tmp_path, check=True)


# Infosets.


def test_strings_that_hide_a_coin_are_the_infosets_of_both_methods():
    game = es.load_game("restricted_nash_response(game=nim(pile_sizes=2;3))")
    guess = es.estimate(game, by_string, None, samples=200_000, confidence=0.99)
    assert holds(guess, es.evaluate(game, by_string))
    assert guess.dist_upper - guess.dist_lower < 0.04


def test_a_sampled_run_does_not_see_what_the_strings_hide():
    guess = move(0, "blind", leaf(1), leaf(0)), move(0, "blind", leaf(0), leaf(1))
    game = NestedGame(chance([0.25, 0.75], *guess), 1, information=PERFECT)
    report = es.evaluate(game, sampled(game).correlation_device())
    assert report.values[0] == pytest.approx(0.75, abs=0.01)


def forgetful():
    """Its one player must repeat their first move, which the string leaves out."""
    again = move(0, "again", leaf(1), leaf(0)), move(0, "again", leaf(0), leaf(1))
    return NestedGame(move(0, "first", *again), 1, information=PERFECT)


@pytest.mark.filterwarnings("ignore:This game's information-state strings forget")
def test_a_late_conflict_gives_the_run_that_an_early_one_does(monkeypatch, tmp_path):
    early = sampled(forgetful(), 20)
    expected = es.estimate(forgetful(), uniform, None, samples=500)
    monkeypatch.setattr(forgetting, "_SEARCHES", 0)
    with pytest.warns(UserWarning, match="starts over"):
        late = sampled(forgetful(), 20)
    late.save(tmp_path / "run.npz")
    resumed = es.MonteCarloEFCCESolver.load(tmp_path / "run.npz", forgetful())
    reports = [
        es.evaluate(forgetful(), solver.correlation_device())
        for solver in (early, late, resumed)
    ]
    assert late.num_iterations == 20
    assert reports[0] == reports[1] == reports[2]
    assert reports[0].values[0] > 0.9
    assert es.estimate(forgetful(), uniform, None, samples=500) == expected


@pytest.mark.parametrize(
    ("name", "keys"),
    [("tic_tac_toe", "game"), (HIDDEN_COIN, "game"), ("goofspiel", "history")],
)
def test_a_file_records_its_keys(name, keys, tmp_path):
    sampled(name, 0).correlation_device().save(tmp_path / "device.npz")
    members = archive.read_archive(
        tmp_path / "device.npz", "efcce_spiel.sampled_device"
    )
    assert members["keys"] == keys


@pytest.mark.parametrize(
    ("name", "game", "dist"),
    [
        ("perfect_information", "nim(pile_sizes=2;3)", 0.5282683562184842),
        ("hidden_coin", HIDDEN_COIN, 0.1447988904413255),
    ],
)
def test_files_of_version_1_stay_keyed_by_history(name, game, dist, tmp_path):
    folder = DATA / "version_1"
    path = folder / f"sampled_checkpoint_{name}.npz"
    solver = es.MonteCarloEFCCESolver.load(path, game)
    solver.save(tmp_path / "again.npz")
    again = es.MonteCarloEFCCESolver.load(tmp_path / "again.npz", game)
    device = es.CorrelationDevice.load(folder / f"sampled_device_{name}.npz", game)
    for each in (device, solver.correlation_device(), again.correlation_device()):
        assert es.evaluate(game, each).efcce_dist == pytest.approx(dist)
    assert again.solve(5).infosets == solver.solve(5).infosets


def test_files_of_version_2():
    """One holds its game's payoff arrays. The other is keyed by the game's strings."""
    folder = DATA / "version_2"
    device = es.CorrelationDevice.load(folder / "sampled_device.npz")
    assert es.evaluate(device.game, device).values == pytest.approx(
        (4.150133758, 4.150018823)
    )
    solver = es.MonteCarloEFCCESolver.load(
        folder / "sampled_checkpoint.npz", HIDDEN_COIN
    )
    report = es.evaluate(HIDDEN_COIN, solver.correlation_device())
    assert report.efcce_dist == pytest.approx(0.144798890)
    solver.solve(40)
    assert (
        es.evaluate(HIDDEN_COIN, solver.correlation_device()).efcce_dist
        < report.efcce_dist / 2
    )


# Chance.


def test_an_impossible_outcome_need_not_be_playable():
    solver = es.EFCCESolver(UrnGame())
    solver.solve(gap=1e-4)
    assert solver.report().values[0] == pytest.approx(1, abs=1e-3)
    assert es.SequenceForm(UrnGame(), workers=2).num_nodes == solver.form.num_nodes == 9
    guess = es.estimate(UrnGame(), uniform, None, samples=2000)
    assert holds(guess, es.evaluate(UrnGame(), uniform))
    report = es.evaluate(UrnGame(), sampled(UrnGame()).correlation_device())
    assert report.values[0] == pytest.approx(1, abs=0.01)


def test_impossible_outcomes_are_walked_unless_the_tree_is_then_too_large():
    never = move(0, "never", *[leaf(9)] * 8)
    game = NestedGame(chance([1.0, 0.0], move(0, "a", leaf(0), leaf(1)), never), 1)
    assert es.SequenceForm(game).num_nodes == 13
    small = es.SequenceForm(game, max_nodes=12)
    assert small.num_nodes == 4
    assert es.evaluate(small, uniform).values == (0.5,)


def test_a_river_subgame_with_hand_ranges():
    """Of the 1,624,350 deals that chance lists, 7 are possible."""
    ranges = np.zeros((2, 1326))
    ranges[0, [0, 700, 1325]] = ranges[1, [100, 900, 1200]] = 0.5
    rules = {
        "betting": "nolimit",
        "numPlayers": 2,
        "numRounds": 4,
        "blind": "100 50",
        "firstPlayer": "2 1 1 1",
        "numSuits": 4,
        "numRanks": 13,
        "numHoleCards": 2,
        "numBoardCards": "0 3 1 1",
        "stack": "400 400",
        "bettingAbstraction": "fcpa",
        "potSize": 200,
        "boardCards": "9s7c5s4h3c",
        "handReaches": " ".join(map(str, ranges.ravel())),
    }
    game = pyspiel.load_game("universal_poker", rules)
    assert es.evaluate(game, uniform).values[0] == pytest.approx(131.74603175)


# Seeds.


def test_a_game_that_ignores_its_seed():
    """Walking right wins 2 on a fair coin. Reseeding would repeat one run of luck."""
    rows = [[0, 2, 2, 2, 8], *([19, 19, 19, cell, 19] for cell in (1, 46, 1, 1))]
    rows = [[19] * 7, *([19, *row, 19] for row in rows), [19] * 7]
    grid = "7|7|6|0\n" + "\n".join("|".join(map(str, row)) for row in rows)
    game = pyspiel.load_game("stones_and_gems", {"grid": grid})
    handle, payoffs = GameHandle(es.load_game(game)), []
    for seed in range(400):
        state = handle.reseeded([seed]).new()
        while not state.is_terminal():
            state.apply_action(2 if state.current_player() == 0 else 0)
        payoffs += state.returns()
    assert np.mean(payoffs) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("name", ["negotiation", "zerosum(game=negotiation())"])
def test_a_seed_acts_through_wrappers(name, tmp_path):
    handle = GameHandle(es.load_game(name))
    deals = [str(handle.reseeded([seed]).unkeyed().child(0)) for seed in (1, 2, 1)]
    assert deals[0] == deals[2] != deals[1]
    solver = sampled(name, 1)
    solver.save(tmp_path / "run.npz")
    resumed = es.MonteCarloEFCCESolver.load(tmp_path / "run.npz")
    assert resumed.solve(iterations=1).infosets == solver.solve(iterations=1).infosets


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda s: s.clone()])
def test_a_copy_of_a_state_keeps_its_sampled_deal(duplicate):
    state = es.load_game("negotiation").new_initial_state()
    for _ in range(2):
        state.apply_action(state.legal_actions()[0])
    twin = duplicate(state)
    assert (str(twin), twin.history()) == (str(state), state.history())
    assert twin.information_state_string() == state.information_state_string()
    twin.apply_action(twin.legal_actions()[0])
    assert len(state.history()) == 2
