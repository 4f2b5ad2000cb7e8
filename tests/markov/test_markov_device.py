"""Playing, describing and saving a Markov device, in the library and the command."""

import collections
import itertools
import pickle
import random

import numpy as np
import pyspiel
import pytest
from conftest import DATA
from open_spiel.python.policy import UniformRandomPolicy
from rule_games import (
    SIMULTANEOUS,
    RuleGame,
    RuleState,
    dilemma,
    random_arrays,
    random_game,
)

import efcce_spiel as es
from efcce_spiel.support import archive, clock

CHICKEN = np.array([[[6, 2], [7, 0]], [[6, 7], [2, 0]]])
REPEATED = "repeated_game(stage_game=matrix_cd(),num_repetitions=30)"
FORMAT = "efcce_spiel.markov_device"


def chicken(rounds):
    return es.MarkovGame.from_arrays([CHICKEN], [np.ones((2, 2, 1))], horizon=rounds)


@pytest.mark.parametrize("in_turns", [False, True])
def test_bots_play_the_joint_advice_afresh_at_each_step(in_turns):
    markov = chicken(2)
    device, counts = es.solve(markov).device, collections.Counter()
    game, mediator = device.game if in_turns else markov.game, es.Mediator(device, 0)
    bots = [mediator.bot(player) for player in (0, 1)]
    for _ in range(1500):
        pyspiel.evaluate_bots(state := game.new_initial_state(), bots, 0)
        counts[tuple(state.history())] += 1 / 1500
    stage = np.array([[0.5, 0.25], [0.25, 0]])
    for play in itertools.product((0, 1), repeat=4):
        assert counts[play] == pytest.approx(
            stage[play[:2]] * stage[play[2:]], abs=0.035
        )
    policy = pickle.loads(pickle.dumps(device.sample(3)))
    state = game.new_initial_state()
    assert policy(state, 0) == device.sample(3)(state, 0)
    with pytest.raises(ValueError, match="no move"):
        mediator.recommend(state, 2)


class PartlyInTurns(RuleState):
    """At odd steps, player 0 moves alone and not in a simultaneous node."""

    def current_player(self):
        mover = super().current_player()
        return 0 if mover == SIMULTANEOUS and self.step % 2 else mover


def partly_in_turns():
    def outcomes(state, joint):
        own = float(joint[0] == state.step // 2 % 2)
        return [(0.5, [own, joint[1]], 0), (0.5, [own, 0], 0)]

    game = RuleGame(2, 6, lambda state: (2, 2 - 2 * (state.step % 2)), outcomes)
    game.new_initial_state = lambda: PartlyInTurns(game)
    return game


@pytest.mark.parametrize(
    "game",
    [
        "markov_soccer(horizon=12,grid=.A.\n.O.\n.B.)",
        "goofspiel(num_cards=3)",
        "oshi_zumo(coins=3,size=1,horizon=6)",
        "pig(winscore=6,horizon=8)",
        partly_in_turns,
    ],
)
def test_the_mediator_knows_the_step_of_any_state(game):
    """Some games count chance's moves in `move_number`, and some don't."""
    markov = es.MarkovGame(game if isinstance(game, str) else game())
    view, rng = es.describe(markov, device := es.solve(markov).device), random.Random(0)
    for _ in range(5):
        state, own = device.game.new_initial_state(), markov.game.new_initial_state()
        while not state.is_terminal():
            if not state.is_chance_node():
                advised = es.Mediator(device, 0).recommend(state)
                if not any(m.player >= 0 for m in state.full_history()[-1:]):
                    assert view.advice(state.history())[advised] > 0
            state.apply_action(rng.choice(state.legal_actions()))
        step = 0
        while not own.is_terminal():
            if not own.is_chance_node():
                assert markov._model.locate(own)[0] == step
                step += 1
            if own.is_simultaneous_node():
                own.apply_actions([rng.choice(own.legal_actions(p)) for p in (0, 1)])
            else:
                own.apply_action(rng.choice(own.legal_actions()))


def test_a_device_of_a_game_with_chance_is_listed_on_its_tree():
    result = es.solve(game := "goofspiel(num_cards=3)", "markov")
    report = es.evaluate(es.SequenceForm(game), result.device)
    assert report.efcce_dist < 1e-9
    assert report.values == pytest.approx(result.report.values, abs=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_the_view_is_that_of_the_tree(seed):
    markov = es.MarkovGame(random_game(seed, 2, in_turns=False))
    mixture = [(0.4, es.solve(markov).device), (0.6, UniformRandomPolicy(markov.game))]
    for play in (mixture[0][1], mixture):
        graph, tree = (es.describe(g, play) for g in (markov, es.SequenceForm(markov)))
        odds = [[o.probability for o in view.outcomes(5)] for view in (graph, tree)]
        assert odds[0] == pytest.approx(odds[1])
        history, state = (
            graph.outcomes(1)[0].history,
            es.load_game(markov).new_initial_state(),
        )
        for count, action in enumerate(history):
            if not state.is_chance_node():
                assert graph.advice(history[:count]) == pytest.approx(
                    tree.advice(history[:count])
                )
            state.apply_action(action)
        for player in (0, 1):
            totals = [
                sum(row.reach for row in v.strategy(player)) for v in (graph, tree)
            ]
            assert totals[0] == pytest.approx(totals[1])
    graph, tree = (
        es.describe(g, mixture[1][1]) for g in (markov, es.SequenceForm(markov))
    )
    gains = [sum(row.gain for row in view.strategy()) for view in (graph, tree)]
    assert gains[0] == pytest.approx(gains[1])


def test_joint_advice(tmp_path):
    view = es.describe(markov := chicken(50), es.solve(markov).device)
    expected = pytest.approx(np.array([[0.5, 0.25], [0.25, 0]]))
    assert view.joint() == expected and view.joint([1, 1] * 49) == expected
    assert view.advice([1, 1, 1]) == {0: 1, 1: 0}
    view.save(tmp_path / "page.html")
    assert (
        "Subgame gap" in str(view)
        and "Step by step" in (tmp_path / "page.html").read_text()
    )
    array = np.array([[0.1, 0.2, 0], [0, 0.3, 0.4]])
    on_tree = es.describe(np.zeros((2, 2, 3)), array)
    assert on_tree.joint() == pytest.approx(array)
    for asked, history, message in [
        (view, [0], "middle"),
        (on_tree, [0], "middle"),
        (view, [0, 0] * 50, "game is over"),
        (es.describe("kuhn_poker", lambda state: 0), [0, 1], "moves alone"),
    ]:
        with pytest.raises(ValueError, match=message):
            asked.joint(history)


@pytest.mark.parametrize("kind", ["named", "arrays", "matrix", "python", "function"])
def test_files_and_pickles(kind, tmp_path):
    markov = {
        "named": lambda: es.MarkovGame(REPEATED),
        "arrays": lambda: es.MarkovGame.from_arrays(*random_arrays(0, 2), 0.8),
        "matrix": lambda: es.MarkovGame(CHICKEN),
        "python": lambda: es.MarkovGame(dilemma(3)),
        "function": lambda: es.MarkovGame(REPEATED, lambda state: 0),
    }[kind]()
    result, path = es.solve(markov), tmp_path / "device.npz"
    result.device.save(path)
    if needs_game := kind in ("python", "function"):
        with pytest.raises(es.GameError, match=r"load\(path, game"):
            es.CorrelationDevice.load(path)
    copies = [es.CorrelationDevice.load(path, markov if needs_game else None)]
    copies += [pickle.loads(pickle.dumps(result)).device] if kind != "python" else []
    for device in copies:
        for game in (markov, device.game):
            assert es.evaluate(game, device) == result.report
    for other in ("nim", chicken(2)):
        with pytest.raises(es.GameError, match=r"another game|key function"):
            es.CorrelationDevice.load(path, other)


def test_a_file_holds_only_the_changes_of_advice(tmp_path):
    es.solve(chicken(1000)).device.save(tmp_path / "device.npz")
    assert archive.read_archive(tmp_path / "device.npz", FORMAT)[
        "advice0/steps"
    ].tolist() == [999]


@pytest.mark.parametrize(
    ("name", "values"),
    [("markov_device", (-9,)), ("markov_device_arrays", (15.75, 15.75))],
)
def test_version_1_opens(name, values):
    device = es.CorrelationDevice.load(DATA / "version_1" / f"{name}.npz")
    assert es.evaluate(device.game, device).values == pytest.approx(values)


@pytest.mark.parametrize(
    ("member", "change"),
    [
        ("advice0/steps", -1),
        ("advice0/steps", 1),
        ("advice0/positions", 1),
        ("advice0/moves", 2),
        ("advice0/counts", 1),
        ("advice0/odds", 0.1),
        ("markov/targets", 1),
        ("markov/chances", 0.1),
        ("markov/sizes", 1),
        ("weights", 1),
    ],
)
def test_a_damaged_file_is_refused(member, change, tmp_path):
    members = archive.read_archive(
        DATA / "version_1" / "markov_device_arrays.npz", FORMAT
    )
    archive.write_archive(
        tmp_path / "d", FORMAT, members | {member: members[member] + change}
    )
    with pytest.raises(ValueError, match="damaged"):
        es.CorrelationDevice.load(tmp_path / "d")


def test_solve_picks_the_method():
    assert es.solve("matrix_cd").method == "exact"
    assert (
        es.solve(REPEATED).method == es.solve("matrix_cd", "markov").method == "markov"
    )
    sampled = es.solve("kuhn_poker", "monte_carlo", seconds=0.1)
    assert (sampled.method, sampled.stopped_by) == ("monte_carlo", "seconds")
    assert (
        sampled.report.dist_lower
        <= es.evaluate("kuhn_poker", sampled.device).efcce_dist
    )
    assert es.solve(REPEATED, gap=1e-3).stopped_by == "gap"
    for game, method in [
        (REPEATED, "exact"),
        ("hanabi", "auto"),
        ("connect_four", "auto"),
    ]:
        with pytest.raises(es.GameError, match=r"too large.*monte_carlo"):
            es.solve(game, method)


def test_an_unfinished_induction_gives_no_device(monkeypatch):
    monkeypatch.setattr(clock, "now", itertools.count().__next__)
    with pytest.warns(UserWarning, match="did 9 of 50 steps.*more seconds"):
        result = es.solve(chicken(50), seconds=10)
    assert (result.device, result.report, result.stopped_by) == (None, None, "seconds")


def test_the_command(cli, tmp_path):
    solved = cli(f"solve --game={REPEATED} --output=d.npz --json")
    assert (solved["method"], solved["key"], solved["positions"]) == (
        "markov",
        "tensor",
        5,
    )
    assert cli("evaluate --device=d.npz --json")["values"] == solved["values"]
    assert "Subgame gap" in cli("describe --device=d.npz --output=page.html")
    shown = cli(f"solve --game={REPEATED} --key=repeated --concept=efce")
    assert "over 1 position and 30 steps" in shown and "checked on samples" in shown
    for flag in ("--checkpoint=c", "--variant=paper", "--max_nodes=99"):
        assert f"{flag.split('=')[0]} is only for" in cli(
            f"solve --game={REPEATED} {flag}", 2
        )
    assert "too large" in cli(f"solve --game={REPEATED} --method=exact", 2)
    assert "--key is not for" in cli("solve --game=nim --method=exact --key=string", 2)
    assert "no device" in cli(f"solve --game={REPEATED} --seconds=0 --output=e.npz", 1)
    assert not (tmp_path / "e.npz").exists()


def test_a_game_file_may_define_one(cli, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    source = (
        f"import efcce_spiel as es\ngame = es.MarkovGame({REPEATED!r}, lambda s: 0)"
    )
    (tmp_path / "with_a_key.py").write_text(source)
    solved = cli("solve --game=with_a_key.py --output=d.npz --json")
    checked = cli("evaluate --game=with_a_key.py --device=d.npz --json")
    assert (solved["positions"], solved["values"]) == (1, checked["values"])
