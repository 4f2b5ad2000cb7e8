import collections
import copy
import json
import os
import pickle
import random
import signal
import threading
import zipfile

import joblib
import numpy as np
import pyspiel
import pytest
from coin_game import Coin, CoinGame, variant
from conftest import DATA, form_of
from distributed import Client, LocalCluster
from open_spiel.python.algorithms import exploitability
from random_games import Kind, NestedGame, chance, leaf, move, random_game

import efcce_spiel as es
from efcce_spiel import reference
from efcce_spiel.adapter import walker
from efcce_spiel.cli.options import command_help
from efcce_spiel.sampling.learning.workers import Workers
from efcce_spiel.support import archive, clock

Solver = es.MonteCarloEFCCESolver
BEFORE = {
    6: 0.38906604,
    21: 0.11885712,
}  # The distances of two saved runs, by their epochs.


def run_for(iterations, game="leduc_poker", **keywords):
    solver = Solver(game, **keywords)
    solver.solve(iterations)
    return solver


def bits(solver):
    hashed = solver.correlation_device()._distribution._hashed
    parts = hashed.table.descriptions, hashed.weights, hashed.behaviours
    return solver.num_iterations, [part.tobytes() for part in parts]


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("kuhn_poker(players=3)", 0.03),
        ("matrix_shapleys_game", 0.03),
        ("goofspiel(num_cards=3)", 0.03),
        ("goofspiel(num_cards=4,imp_info=True,points_order=descending)", 0.05),
        ("catch(rows=4,columns=3)", 0.01),
        ("deep_sea(size=3)", 0.01),
    ],
)
def test_it_learns(name, target):
    device = run_for(300, name).correlation_device()
    assert es.evaluate(name, device).efcce_dist < target
    assert es.evaluate(form_of(name), device) == es.evaluate(device.form, device)


@pytest.mark.parametrize("seed", range(6))
def test_it_learns_random_games(seed):
    game = random_game(seed, depth=5)
    device = run_for(
        200 if seed != 4 else 900, game, max_components=8
    ).correlation_device()
    gap = reference.efcce_gap(game, device)
    assert gap == pytest.approx(es.evaluate(game, device).efcce_gap, abs=1e-9)
    assert gap < 0.03 and len(device) == 8


def test_policies_are_openspiels():
    solver = run_for(200, "kuhn_poker")
    average = solver.average_policy()
    nash_conv = exploitability.nash_conv(solver.game, average)
    assert nash_conv < 0.02
    for policy in (average.to_tabular(), pickle.loads(pickle.dumps(average))):
        assert es.evaluate(solver.game, policy).efcce_dist == pytest.approx(nash_conv)
    fresh = Solver("kuhn_poker")
    for start in (fresh.current_policy(), fresh.correlation_device()):
        assert es.evaluate("kuhn_poker", start).efcce_dist == pytest.approx(11 / 12)


@pytest.mark.parametrize("game", ["leduc_poker", "negotiation", "bargaining"])
def test_one_seed_gives_one_result(game, tmp_path):
    whole = run_for(12, game, seed=3)
    run_for(5, game, seed=3).save(tmp_path / "run")
    resumed = Solver.load(tmp_path / "run")
    for solver in (copy.copy(resumed), pickle.loads(pickle.dumps(resumed)), resumed):
        solver.solve(7)
        assert bits(solver) == bits(whole)
    assert bits(run_for(12, game, seed=4)) != bits(whole)


def test_neither_the_cache_nor_a_time_limit_changes_the_result():
    solver = Solver("leduc_poker")
    solver._run.sampler._cache._max_bytes = 0
    for _ in range(30):
        assert solver.solve(seconds=0.01).stopped_by == "seconds"
    solver.solve(3)
    assert bits(solver) == bits(run_for(solver.num_iterations))


@pytest.mark.parametrize("stop", [5, 32, 37])  # A round has 32 epochs at first.
def test_workers_give_one_result_however_a_run_is_cut(stop, tmp_path):
    expected = bits(run_for(40, workers=2))
    with joblib.parallel_config(backend="sequential"):
        run_for(stop, workers=2).save(tmp_path / "run")
    resumed = Solver.load(tmp_path / "run")
    for solver in (pickle.loads(pickle.dumps(resumed)), resumed):
        solver.iteration()
        solver.solve(39 - stop)
        assert bits(solver) == expected
    header = json.loads(zipfile.ZipFile(tmp_path / "run").read("header.json"))
    assert header["version"] == (3 if stop == 32 else 4)


def test_two_workers_learn_more_in_an_epoch_than_one():
    form = form_of("kuhn_poker(players=4)")
    one, two = (
        es.evaluate(form, run_for(300, form, workers=count).correlation_device())
        for count in (1, 2)
    )
    assert two.efcce_dist < one.efcce_dist


def test_slow_merges_make_the_batches_longer(monkeypatch):
    merge, merges = Workers._merge, []

    def slowly(*arguments, **keywords):
        clock.set_back(-4.0)
        merges.append(merge(*arguments, **keywords))

    monkeypatch.setattr(Workers, "_merge", slowly)
    monkeypatch.setattr(clock._stopped, "seconds", clock.seconds_stopped())
    assert run_for(32, workers=2).num_iterations == 32
    assert len(merges) <= 5


def test_a_round_ends_in_the_mean_of_its_replicas():
    solver = run_for(19, workers=2)
    run, mean = solver._run, collections.Counter()
    for replica in solver._workers.replicas:
        pairs = zip(replica["infosets/hash"], replica["trigger_regrets"], strict=True)
        mean.update({infoset: regret / 2 for infoset, regret in pairs})
    expected = [mean[infoset] for infoset in run.table.descriptions["hash"]]
    assert len(mean) == run.table.num_infosets and any(expected)
    regrets = run.learner.state.trigger_regrets[: len(mean)]
    assert regrets == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("count", [None, 1, 3])
@pytest.mark.parametrize(
    ("file", "epochs"),
    [
        ("version_3/sampled_checkpoint_two_workers.npz", 6),
        ("version_4/sampled_checkpoint.npz", 21),
    ],
)
def test_a_checkpoint_of_two_workers_goes_on(file, epochs, count):
    def distance(solver):
        return es.evaluate(solver.game, solver.correlation_device()).efcce_dist

    with joblib.parallel_config(backend="sequential"):
        solver = Solver.load(DATA / file, workers=count)
        assert (solver.num_iterations, solver.settings.workers) == (epochs, count or 2)
        assert (before := distance(solver)) == pytest.approx(BEFORE[epochs])
        solver.solve(150)
    assert distance(solver) < before / 2


@pytest.mark.parametrize(
    ("member", "value"),
    [
        ("replica1/regrets", None),
        ("replica1/component_plans", None),
        ("replica0/pace", {"epoch": 99}),
        ("replica0/pace", None),
        ("replica1/trigger_regrets", np.zeros(3)),
    ],
)
def test_a_damaged_replica_is_refused(member, value, tmp_path):
    kind = "efcce_spiel.sampled_checkpoint"
    members = archive.read_archive(DATA / "version_4/sampled_checkpoint.npz", kind)
    members = {k: v for k, v in members.items() if k != member}
    members |= {} if value is None else {member: value}
    archive.write_archive(tmp_path / "run", kind, members)
    with pytest.raises(ValueError, match="damaged"):
        Solver.load(tmp_path / "run")


def test_workers_share_the_memory_limit():
    with pytest.warns(UserWarning, match="reached max_memory"):
        one, two = (run_for(20, max_memory=10**6, workers=count) for count in (1, 2))
    assert 0 < two._run.table.num_infosets < one._run.table.num_infosets / 2


def test_a_dask_cluster():
    expected = bits(run_for(6, workers=2))
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        worker_dashboard_address="127.0.0.1:0",
        **local,
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        solver = run_for(6, workers=2)
        guess = es.estimate(
            solver.game, solver.correlation_device(), None, samples=50, workers=2
        )
    assert bits(solver) == expected and guess.samples == 50
    assert solver._run.sampler._cache._num_nodes < 5  # All ran on the cluster.


def test_a_game_that_workers_cannot_rebuild():
    with pytest.warns(UserWarning, match="one process samples it"):
        solver = run_for(50, variant(), workers=2)
    assert es.evaluate(solver.game, solver.correlation_device()).efcce_dist < 0.05


def test_at_max_memory_it_says_so_and_goes_on():
    with pytest.warns(UserWarning, match="reached max_memory"):
        solver = run_for(20, max_memory=200_000)
    early = es.evaluate(form_of("leduc_poker"), solver.correlation_device()).efcce_dist
    before, after = solver.solve(50), solver.solve(50)
    assert after.memory_full and 50 < before.infosets == after.infosets < 300
    assert (
        es.evaluate(form_of("leduc_poker"), solver.correlation_device()).efcce_dist
        < early
    )


def test_ctrl_c_keeps_the_run():
    solver = Solver("liars_dice")
    with pytest.raises(KeyboardInterrupt):
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        solver.solve(seconds=60)
    solver.solve(2)
    assert bits(solver) == bits(run_for(solver.num_iterations, "liars_dice"))


@pytest.mark.parametrize(
    "name", ["bargaining", "hex", "trade_comm", "blotto(coins=40)"]
)
def test_no_epoch_runs_away(name):
    solver = Solver(name)
    for _ in range(12):
        solver.iteration()
    assert solver._run.sampler._cache._num_nodes < 12 * 4 * 36_000


@pytest.mark.parametrize(
    "name", ["chess", "hanabi", "negotiation", "tarok", "stones_and_gems", "goofspiel"]
)
def test_the_device_needs_no_walk(name, tmp_path, monkeypatch):
    monkeypatch.setattr(walker, "walk", None)
    run_for(3, name).correlation_device().save(tmp_path / "device")
    device = pickle.loads(pickle.dumps(es.CorrelationDevice.load(tmp_path / "device")))
    assert sum(weight for weight, _ in device) == pytest.approx(1)
    pure, mediator = device.sample(0), es.Mediator(device, 0)
    state, rng = device.game.new_initial_state(), random.Random(0)
    while not state.is_terminal() and len(state.history()) < 70:
        if state.is_chance_node():
            state.apply_action(rng.choice(state.legal_actions()))
            continue
        odds = pure.action_probabilities(state)
        assert max(odds.values()) == 1 and odds == pure.action_probabilities(state)
        assert list(odds) == sorted(state.legal_actions())
        state.apply_action(mediator.bot(state.current_player()).step(state))
    for needs_the_tree in (device.compress, device.to_pyspiel, lambda: device.form):
        with pytest.raises(es.GameError, match=r"whole tree.*monte_carlo"):
            needs_the_tree()


@pytest.mark.parametrize("name", ["sheriff(num_rounds=1)", "matrix_shapleys_game"])
def test_episodes_average_to_the_value(name):
    device = run_for(60, name).correlation_device()
    mediator, game, returns = es.Mediator(device, 0), pyspiel.load_game(name), []
    bots = [mediator.bot(player) for player in (0, 1)]
    for _ in range(1500):
        returns.append(pyspiel.evaluate_bots(game.new_initial_state(), bots, 0))
    error = np.std(returns, axis=0) / np.sqrt(len(returns))
    assert np.all(
        np.abs(np.mean(returns, 0) - es.evaluate(game, device).values) < 4 * error
    )


@pytest.mark.parametrize("file", ["device.npz", "device.json"])
def test_a_game_without_a_string(file, tmp_path):
    device = run_for(20, CoinGame()).correlation_device()
    device.save(tmp_path / file)
    expected = pytest.approx(es.evaluate(CoinGame(), device).efcce_dist)
    for game in (None, CoinGame()):
        loaded = es.CorrelationDevice.load(tmp_path / file, game)
        assert es.evaluate(CoinGame(), loaded).efcce_dist == expected
    with pytest.raises(es.GameError, match="another game"):
        es.estimate(variant(returns=lambda state: [1, -1]), loaded)


def test_files_of_a_gambit_game_hold_it(tmp_path):
    (tmp_path / "g.nfg").write_text('NFG 1 R "" {"A" "B"} {2 2} 3 2 0 0 0 0 2 3')
    solver = run_for(9, tmp_path / "g.nfg")
    (tmp_path / "g.nfg").unlink()
    solver.save(tmp_path / "run")
    assert bits(Solver.load(tmp_path / "run")) == bits(solver)


def test_version_1_files_open_whole():
    """They are of 10 epochs on kuhn_poker, with 3 components."""
    solver = Solver.load(DATA / "version_1" / "sampled_checkpoint.npz")
    device = es.CorrelationDevice.load(DATA / "version_1" / "sampled_device.npz")
    assert (solver.num_iterations, len(device)) == (10, 3)
    for saved in (device, solver.correlation_device()):
        assert es.evaluate("kuhn_poker", saved).efcce_dist == pytest.approx(0.24715189)
    solver.solve(200)
    assert es.evaluate("kuhn_poker", solver.correlation_device()).efcce_dist < 0.03
    with pytest.raises(es.GameError, match="another game"):
        Solver.load(DATA / "version_1" / "sampled_checkpoint.npz", "leduc_poker")


@pytest.mark.parametrize(
    ("member", "value"),
    [
        ("infosets/parent_action", 7),
        ("infosets/player", 2),
        ("infosets/num_actions", -1),
        ("infosets/hash", 5),
        ("behaviours", 0.9),
    ],
)
def test_damaged_files(member, value, tmp_path):
    from efcce_spiel.support import archive

    kind = "efcce_spiel.sampled_device"
    members = archive.read_archive(DATA / "version_1" / "sampled_device.npz", kind)
    members[member][:] = value
    archive.write_archive(tmp_path / "d", kind, members)
    with pytest.raises(ValueError, match="damaged"):
        es.CorrelationDevice.load(tmp_path / "d")


class Dealing(Coin):
    """Deals for itself, and says so."""

    def chance_outcomes(self):
        return [(0, 1.0)]

    def _apply_action(self, action):
        self.moves.append(action if self.moves else int(DEALER.random() < 0.25))


DEALER = random.Random(0)


def test_sampled_chance():
    game = CoinGame(Dealing, chance_mode=Kind.ChanceMode.SAMPLED_STOCHASTIC)
    with pytest.warns(UserWarning, match="repeat the same deals"):
        device = run_for(12, game, workers=2).correlation_device()
    assert es.evaluate(CoinGame(), list(device)).values[1] == pytest.approx(
        0.75, abs=0.1
    )
    with pytest.raises(es.GameError, match="not a fixed tree"):
        Solver(CoinGame(Dealing))


def test_a_conflict_of_recall_is_an_error():
    name = "leduc_poker(action_mapping=True,suit_isomorphism=True)"
    with pytest.raises(
        es.GameError, match=r"histories \[.*\] and \[.*--perfect_recall"
    ):
        run_for(30, name)
    game = es.load_game(name, perfect_recall=True)
    report = es.evaluate(game, run_for(300, game).correlation_device())
    assert report.values[0] == pytest.approx(-0.0856, abs=0.02)


def test_perfect_recall_adds_the_legal_actions_to_observations():
    root = chance([0.5, 0.5], move(0, "a", leaf(0), leaf(2)), move(0, "a", leaf(1)))
    kinds = {
        "provides_information_state_string": False,
        "provides_observation_string": True,
    }
    with pytest.raises(es.GameError, match="--perfect_recall"):
        run_for(3, game := NestedGame(root, 1, **kinds))
    device = run_for(30, es.load_game(game, perfect_recall=True)).correlation_device()
    assert es.evaluate(device.game, device).values == pytest.approx((1.5,), abs=0.02)


def test_it_warns_of_slips_as_a_walk_does():
    with pytest.warns(UserWarning, match="zero-sum, but"):
        Solver(variant(returns=lambda state: [1, 1]))
    game = variant(__init__=pyspiel.State.__init__, moves=[])
    with pytest.raises(es.GameError, match="not a fixed tree"):
        Solver(game)
    game.state_class.moves[:] = [0]  # As play may leave it.
    with (
        pytest.warns(UserWarning, match="fixed tree before"),
        pytest.raises(es.GameError),
    ):
        Solver(game)


def test_in_a_comparison():
    names = ["efcce_monte_carlo", "mccfr_external_cpp", "mccfr_outcome_cpp"]
    ours, *peers = es.compare(
        form := form_of("kuhn_poker"), names, iterations=20
    ).results
    device = run_for(20, form).correlation_device()
    assert ours.curve[-1].gap == pytest.approx(es.evaluate(form, device).efcce_gap)
    classes = pyspiel.ExternalSamplingMCCFRSolver, pyspiel.OutcomeSamplingMCCFRSolver
    for peer, cls in zip(peers, classes, strict=True):
        solver = cls(form.game, seed=0)
        for _ in range(20):
            solver.run_iteration()
        assert (
            peer.curve[-1].gap == es.evaluate(form, solver.average_policy()).efcce_gap
        )
        assert "average policy" in peer.label and peer.name in command_help("compare")


@pytest.mark.parametrize(
    ("game", "cause"),
    [
        ("mfg_garnet", "mean-field"),
        ("crossword", "OpenSpiel failed"),
        (NestedGame(move(0, "a", leaf(0), leaf(float("nan"))), 1), "finite"),
        (NestedGame(move(0, "a"), 1), "no moves"),
    ],
)
def test_refusals(game, cause):
    with pytest.raises(es.GameError, match=cause):
        run_for(3, game)


@pytest.mark.parametrize(
    "keywords", [{"seed": -1}, {"workers": 0}, {"max_memory": 0}, {"max_components": 0}]
)
def test_bad_settings(keywords):
    with pytest.raises(ValueError, match=next(iter(keywords))):
        Solver("kuhn_poker", **keywords)


def test_a_version_3_checkpoint_opens_whole():
    """It is of 30 epochs on a game that is noisy enough for negative regrets."""
    solver = Solver.load(DATA / "version_3" / "sampled_checkpoint.npz")
    assert solver._run.learner.state.regrets.min() < 0 and solver.num_iterations == 30
    before = es.evaluate(solver.game, solver.correlation_device()).efcce_dist
    assert before == pytest.approx(0.253191807)
    solver.solve(100)
    assert es.evaluate(solver.game, solver.correlation_device()).efcce_dist < before / 2


def test_negative_regrets_are_kept_only_against_noise():
    def kept(name):
        return run_for(40, name)._run.learner.state.regrets.min() < 0

    assert kept("kuhn_poker(players=5)") and not kept("kuhn_poker")


def test_states_that_point_into_their_first_one():
    """OpenSpiel crashes if this game's initial state is freed before its copies."""
    assert Solver("morpion_solitaire").solve(iterations=2).iterations == 2
