"""Games of every kind: solved, or refused with the cause."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pyspiel
import pytest
from conftest import form_of
from open_spiel.python import policy as policy_lib
from open_spiel.python.algorithms import expected_game_score
from random_games import (
    Kind,
    NestedGame,
    Observer,
    chance,
    game_info,
    game_type,
    leaf,
    move,
)

import efcce_spiel as es


def uniform_report(form):
    return es.evaluate(form, policy_lib.UniformRandomPolicy(form.game))


@pytest.mark.parametrize(
    ("name", "infosets", "sequences"),
    [
        ("paper_kuhn", (16,) * 3, (33,) * 3),
        ("paper_battleship", (1413, 1873), (2965, 4101)),
        ("paper_battleship_3x2", (18152, 62875), (73130, 253940)),
        ("paper_goofspiel", (837,) * 3, (934,) * 3),
        ("paper_leduc", (1401,) * 3, (3208,) * 3),
    ],
)
def test_the_papers_games(name, infosets, sequences):
    form = es.SequenceForm(name)
    assert (form.num_infosets, form.num_sequences) == (infosets, sequences)


@pytest.mark.parametrize(
    "name",
    [
        "pig(winscore=4,horizon=4,diceoutcomes=3)",
        "catch(rows=4,columns=3)",
        "markov_soccer(horizon=2)",
        "hanabi(players=2,colors=1,ranks=2,hand_size=1,max_information_tokens=1,"
        "max_life_tokens=1)",
        "repeated_game(stage_game=matrix_pd(),num_repetitions=2)",
        "python_iterated_prisoners_dilemma(max_game_length=2)",
        "python_kuhn_poker",
        "misere(game=kuhn_poker())",
        "zerosum(game=sheriff(num_rounds=1))",
        "cliff_walking(height=3,width=3,horizon=4)",
    ],
)
def test_policies_earn_in_openspiel_what_we_say(name):
    solver = es.EFCCESolver(name)
    assert solver.solve(gap=1e-2, iterations=5000).stopped_by == "gap"
    policy, game = solver.average_policy(), solver.game
    theirs = expected_game_score.policy_value(
        game.new_initial_state(), [policy] * game.num_players()
    )
    assert es.evaluate(game, policy).values == pytest.approx(theirs, abs=1e-9)


@pytest.mark.parametrize("convert", [False, True])
def test_converted_games_keep_their_secrets(convert):
    game = pyspiel.load_game("repeated_game(stage_game=matrix_mp(),num_repetitions=2)")
    form = es.SequenceForm(pyspiel.convert_to_turn_based(game) if convert else game)
    assert form.num_infosets == (5, 5)
    assert uniform_report(form).efcce_gap == 0


def test_observations_are_recalled_but_unseen_moves_are_not_counted():
    def guess(answer):
        return move(0, "guess", *(leaf(float(a == answer), 0) for a in (0, 1)))

    def hidden(node):
        return move(1, "", node)

    remembered = [move(0, f"saw {coin}", guess(coin)) for coin in (0, 1)]
    for branches, value in [(remembered, 1), ([guess(0), hidden(guess(1))], 0.5)]:
        game = NestedGame(
            chance([0.5, 0.5], *branches),
            2,
            provides_information_state_string=False,
            provides_observation_string=True,
        )
        solver = es.EFCCESolver(game)
        solver.solve(iterations=10)
        assert es.evaluate(game, solver.current_policy()).values[0] == value


def test_players_may_share_an_infoset_string():
    replies = [move(1, "", leaf(a, 1), leaf(a, 0)) for a in (0, 1)]
    solver = es.EFCCESolver(NestedGame(move(0, "", *replies), 2))
    solver.solve(iterations=10)
    policy, root = solver.current_policy(), solver.game.new_initial_state()
    assert policy(root) == {0: 0, 1: 1}
    assert policy(root.child(1)) == {0: 1, 1: 0}
    for merge in (policy.to_tabular, solver.correlation_device().to_pyspiel):
        with pytest.raises(es.GameError, match="would merge"):
            merge()


@pytest.mark.parametrize(
    ("root", "values"),
    [
        (leaf(1, 2), (1, 2)),
        (leaf(0, 0), (0, 0)),
        (chance([0.25, 0.75], leaf(4, 0), leaf(0, 4)), (1, 3)),
        (move(1, "a", leaf(5, 0), leaf(7, 1)), (7, 1)),
        (chance([0.0, 1.0], move(0, "a", leaf(9, 9), leaf(8, 8)), leaf(1, 1)), (1, 1)),
        (move(0, "a", leaf(1, 0), leaf(2, 0), actions=[6, 3]), (2, 0)),
    ],
)
@pytest.mark.parametrize("cls", [es.EFCCESolver, es.EFCESolver])
def test_degenerate_games(root, values, cls, tmp_path):
    game = NestedGame(root, 2)
    solver = cls(game)
    solver.solve(iterations=10)
    report = es.evaluate(game, solver.current_policy())
    assert (report.values, report.efcce_gap, report.nfcce_gap) == (values, 0, 0)
    solver.save(tmp_path / "run")
    for name in ("device.npz", "device.json"):
        cls.load(tmp_path / "run").correlation_device().compress().save(tmp_path / name)
        device = es.CorrelationDevice.load(tmp_path / name)
        assert es.evaluate(game, device).values == pytest.approx(values)
    assert es.optimal_efcce(game).value == pytest.approx(sum(values))


class TakingTurns(pyspiel.Game):
    """Simultaneous, but each player sits out one of the three rounds."""

    def __init__(self):
        kind = game_type(
            2,
            dynamics=Kind.Dynamics.SIMULTANEOUS,
            information=Kind.Information.PERFECT_INFORMATION,
            provides_information_state_string=False,
        )
        super().__init__(kind, game_info(2), {})

    def new_initial_state(self):
        return TakingTurnsState(self)

    def make_py_observer(self, iig_obs_type=None, params=None):
        return Observer()


class TakingTurnsState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.rounds = []

    def is_terminal(self):
        return len(self.rounds) == 3

    def current_player(self):
        ids = pyspiel.PlayerId
        return ids.TERMINAL if self.is_terminal() else ids.SIMULTANEOUS

    def _legal_actions(self, player):
        return [] if (len(self.rounds), player) in [(0, 1), (1, 0)] else [0, 1]

    def _apply_actions(self, actions):
        self.rounds.append(actions)

    def _action_to_string(self, player, action):
        return str(action)

    def returns(self):
        return np.sum([[0, 0], *self.rounds], axis=0).astype(float)

    def __str__(self):
        return str(self.rounds)


def test_a_player_may_have_no_action_at_a_simultaneous_node():
    game = TakingTurns()
    solver = es.EFCCESolver(game)
    assert solver.form.num_infosets == (1 + 4, 2 + 4)
    solver.solve(iterations=20)
    device = es.CorrelationDevice(game, solver.current_policy())
    mediator, state = es.Mediator(device, 0), game.new_initial_state()
    while not state.is_terminal():
        state.apply_actions(
            [
                mediator.recommend(state, p) if state.legal_actions(p) else 0
                for p in (0, 1)
            ]
        )
    assert list(state.returns()) == [2, 2]


def test_a_tree_thousands_of_moves_deep():
    node = leaf(1, 1)
    for depth in range(3000):
        node = move(depth % 2, str(depth), leaf(0, 0), node)
    solver = es.EFCCESolver(NestedGame(node, 2))
    assert solver.form.num_infosets == (1500, 1500)
    solver.solve(iterations=3)
    always_on = solver.current_policy()
    always_on.action_probability_array[:] = np.eye(8)[1]
    always_on.policy_for_key("0")[:2] = 0.75, 0.25
    report = es.evaluate(solver.form, always_on)
    assert (report.values, report.efcce_gap) == ((0.25, 0.25), 0.75)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("kuhn_pokr", "Did you mean kuhn_poker"),
        ("kuhn_poker(cards=3)", "Unknown parameter 'cards'"),
        ("kuhn_poker(players=1)", "can't load"),
        ("misere(game=nothing())", "Unknown game 'nothing'"),
        ("negotiation", "sampled chance"),
        ("mfg_crowd_modelling", "mean-field"),
        ("chess", "too large.*max_nodes"),
        ("trade_comm", "too large: it has an estimated 1.0e.08"),
        ("bridge", "too large.*max_nodes"),
        ("liars_dice_ir(dice_sides=3)", r"imperfect recall.*player \d.*\[.*and by \["),
        ("dark_hex_ir(board_size=2)", r"imperfect recall.*player \d.*\[.*and by \["),
    ],
)
def test_refused_by_name(name, cause, capfd):
    with pytest.raises(es.GameError, match=cause):
        es.SequenceForm(name)
    assert "OpenSpiel exception" not in capfd.readouterr().err


ENDS = leaf(0), leaf(1)


@pytest.mark.parametrize(
    ("root", "cause"),
    [
        (chance([0.5, 0.4], *ENDS), "sum to 0.9"),
        (chance([1.5, -0.5], *ENDS), "negative chance"),
        (chance([0.5, float("nan")], *ENDS), "sum to nan"),
        (move(0, "a", *ENDS, actions=[2, 2]), "one action id"),
        (move(0, "a"), "no moves"),
        (move(0, "a", leaf(0), leaf(float("inf"))), r"history \[1\].* is inf"),
        (move(0, "a", leaf(0), leaf(float("nan"))), "finite"),
        (move(0, "a", leaf(0), leaf(0, 0)), "one payoff for each"),
        (move(0, "a", move(0, "a", *ENDS), leaf(0)), r"imperfect recall.*\[\].*\[0\]"),
        (
            chance([0.5, 0.5], move(0, "a", *ENDS), move(0, "a", leaf(0))),
            r"'a' of player 0 has different legal actions: "
            r"\[0, 1\].*\[0\].*\[0\].*\[1\]",
        ),
    ],
)
def test_refused_for_a_fault(root, cause):
    with pytest.raises(es.GameError, match=cause):
        es.SequenceForm(NestedGame(root, 1))


def test_max_nodes_is_exact():
    size = form_of("leduc_poker").num_nodes
    assert es.SequenceForm("leduc_poker", max_nodes=size).num_nodes == size == 9457
    with pytest.raises(es.GameError, match="max_nodes is 9,456"):
        es.SequenceForm("leduc_poker", max_nodes=size - 1)


def test_gambit_samples(outside_data):
    folder = outside_data / "gambit"
    samples = json.loads((folder / "expected.json").read_text())
    assert len(samples) == 110
    for name, expected in samples.items():
        if not expected["perfect_recall"]:
            with pytest.raises(es.GameError, match="imperfect recall"):
                es.SequenceForm(es.load_game(folder / name))
            continue
        form = es.SequenceForm(pickle.loads(pickle.dumps(es.load_game(folder / name))))
        report = uniform_report(form)
        assert list(form.num_infosets) == expected["num_infosets"], name
        assert list(form.num_sequences) == expected["num_sequences"], name
        assert report.values == pytest.approx(expected["uniform_values"], abs=1e-9), (
            name
        )
        assert report.efcce_gap == pytest.approx(
            expected["uniform_efcce_gap"], abs=1e-9
        ), name


def test_importing_registers_the_games_without_loading_numba():
    code = (
        "import sys, pyspiel, efcce_spiel.cli.main, efcce_spiel.adapter.walker;"
        "pyspiel.load_game('efcce_leduc'); pyspiel.load_game('efcce_goofspiel');"
        "sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
