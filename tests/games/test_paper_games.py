"""The paper's Goofspiel and Leduc poker."""

import pickle
import random
import subprocess
import sys

import pyspiel
import pytest
from open_spiel.python.algorithms.expected_game_score import policy_value
from open_spiel.python.observation import make_observation
from open_spiel.python.policy import UniformRandomPolicy

from efcce_spiel.games.paper.goofspiel import GoofspielGame
from efcce_spiel.games.paper.leduc import CALL, FOLD, RAISE, LeducGame
from efcce_spiel.support.errors import GameError

GAMES = [
    "efcce_goofspiel",
    "efcce_goofspiel(players=2,num_cards=1)",
    "efcce_goofspiel(players=4,num_cards=5)",
    "efcce_leduc",
    "efcce_leduc(players=2,ranks=3,suits=1)",
    "efcce_leduc(players=5,ranks=2,suits=3)",
]


def play(name, history):
    state = pyspiel.load_game(name).new_initial_state()
    for action in history:
        state.apply_action_with_legality_check(action)
    return state


def sizes(game):
    """Returns each player's (infosets, sequences), and checks perfect recall."""
    infosets = {}
    stack = [(game.new_initial_state(), (None,) * game.num_players())]
    while stack:
        state, last_moves = stack.pop()
        player, actions = state.current_player(), state.legal_actions()
        if player >= 0:
            key = state.information_state_string()
            facts = (player, last_moves[player], actions)
            assert infosets.setdefault(key, facts) == facts
        for action in actions:
            moves = list(last_moves)
            if player >= 0:
                moves[player] = (key, action)
            stack.append((state.child(action), moves))
    widths = [
        [len(actions) for mover, _, actions in infosets.values() if mover == player]
        for player in range(game.num_players())
    ]
    return [(len(own), 1 + sum(own)) for own in widths]


def uniform_values(name):
    game = pyspiel.load_game(name)
    policies = [UniformRandomPolicy(game)] * game.num_players()
    return policy_value(game.new_initial_state(), policies)


@pytest.mark.parametrize(
    ("name", "size"), [("efcce_goofspiel", (837, 934)), ("efcce_leduc", (1401, 3208))]
)
def test_sizes(name, size):
    assert sizes(pyspiel.load_game(name)) == [size] * 3


@pytest.mark.parametrize("name", GAMES)
def test_passes_openspiel_checks(name):
    game = pyspiel.load_game(name)
    pyspiel.random_sim_test(game, num_sims=20, serialize=True, verbose=False)


def test_goofspiel_uniform_values():
    # One of 3 uniform bids is the single highest with probability (0 + 1 + 4) / 27.
    assert uniform_values("efcce_goofspiel") == pytest.approx([6 * 5 / 27] * 3)


def test_goofspiel_discards_a_tied_prize():
    tied, won_by_2, tied_again = [2, 2, 2, 0], [1, 1, 0, 2], [0, 0, 1, 1]
    state = play("efcce_goofspiel", tied + won_by_2 + tied_again)
    assert state.returns() == [0, 0, 2]


def test_goofspiel_shows_the_highest_bidders_but_no_other_bid():
    state = play("efcce_goofspiel", [1, 2, 0, 2, 0, 1])
    assert state.information_state_string() == (
        "Player 1 | prize 2, bid 1, highest [0, 2] | prize 1"
    )


def test_leduc_uniform_values_are_openspiels():
    ours = uniform_values("efcce_leduc(players=2,ranks=3,suits=2)")
    assert ours == pytest.approx(uniform_values("leduc_poker"), abs=1e-12)


@pytest.mark.parametrize("players", [2, 3, 4])
def test_leduc_with_two_suits_plays_like_openspiels(players):
    ours = LeducGame({"players": players, "ranks": players + 1, "suits": 2})
    theirs = pyspiel.load_game("leduc_poker", {"players": players})
    rng = random.Random(0)
    for _ in range(500):
        state, reference = ours.new_initial_state(), theirs.new_initial_state()
        while not reference.is_terminal():
            assert state.current_player() == reference.current_player()
            action = rng.choice(reference.legal_actions())
            if reference.is_chance_node():
                by_rank = {}
                for card, probability in reference.chance_outcomes():
                    by_rank[card // 2] = by_rank.get(card // 2, 0) + probability
                assert dict(state.chance_outcomes()) == pytest.approx(by_rank)
                state.apply_action(action // 2)
            else:
                assert state.legal_actions() == reference.legal_actions()
                state.apply_action(action)
            reference.apply_action(action)
        assert state.is_terminal()
        assert state.returns() == pytest.approx(reference.returns())


def test_leduc_deals_from_what_is_left():
    assert play("efcce_leduc", [0, 0]).chance_outcomes() == [
        (0, 1 / 7),
        (1, 3 / 7),
        (2, 3 / 7),
    ]
    state = play("efcce_leduc", [0, 0, 0, CALL, CALL, CALL])
    assert state.chance_outcomes() == [(1, 0.5), (2, 0.5)]


def test_leduc_splits_the_pot_between_two_pairs():
    history = [0, 2, 0, RAISE, CALL, CALL, 0, CALL, RAISE, RAISE, CALL, FOLD]
    assert play("efcce_leduc", history).returns() == [3.5, -7, 3.5]


@pytest.mark.parametrize("name", ["efcce_goofspiel(players=4)", "efcce_leduc(ranks=5)"])
def test_a_pickled_state_plays_on_in_a_new_process(name):
    state = play(name, [0, 1, 2, 1])
    script = (
        "import pickle, sys; state = pickle.load(sys.stdin.buffer); "
        "print(state.get_game(), state.child(1).information_state_string(0))"
    )
    output = subprocess.check_output(
        [sys.executable, "-c", script], input=pickle.dumps(state)
    )
    expected = f"{state.get_game()} {state.child(1).information_state_string(0)}"
    assert output.decode().strip() == expected


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("efcce_goofspiel(players=1)", "players=1. Use a whole number from 2 to 10"),
        ("efcce_goofspiel(num_cards=0)", "num_cards=0"),
        ("efcce_leduc(ranks=1000)", "ranks=1000"),
        ("efcce_leduc(ranks=-2,suits=-2)", "ranks=-2"),
        ("efcce_leduc(suits=1)", "needs 4 cards.*make 3. Use more ranks or suits"),
    ],
)
def test_bad_parameters_are_refused(name, message):
    with pytest.raises(GameError, match=message):
        pyspiel.load_game(name)


def test_the_constructor_checks_names_and_types():
    with pytest.raises(GameError, match=r"'ranks'\. Choose from: players, num_cards"):
        GoofspielGame({"ranks": 3})
    with pytest.raises(GameError, match=r"suits=2\.5"):
        LeducGame({"suits": 2.5})


def test_a_public_observer_is_refused_rather_than_shown_a_card():
    public = pyspiel.IIGObservationType(
        perfect_recall=True, private_info=pyspiel.PrivateInfoType.NONE
    )
    with pytest.raises(ValueError, match="only each player's information state"):
        make_observation(LeducGame(), public)
