"""Each kind of game with each kind of policy: `estimate` must agree with `evaluate`."""

import functools
import random
import zlib

import numpy as np
import pyspiel
import pytest
from coin_game import CoinGame
from open_spiel.python import policy as policy_lib
from open_spiel.python import rl_agent

import efcce_spiel as es


def registered(name):
    es.load_game(name)  # Imports OpenSpiel's Python games.
    return pyspiel.load_game(name)


def recalling(name):
    return es.load_game(name, perfect_recall=True)


def coin(**provides):
    flags = {f"provides_{name}": value for name, value in provides.items()}
    return CoinGame(provides_information_state_string=False, **flags)


GAMES = {
    "C++, strings": lambda: registered("kuhn_poker"),
    "C++, simultaneous": lambda: registered("goofspiel(num_cards=3,imp_info=True)"),
    "C++, observations": lambda: registered("catch(rows=3,columns=3)"),
    "C++, simultaneous, observations": lambda: registered("markov_soccer(horizon=2)"),
    "C++, strings that forget": lambda: registered(
        "goofspiel(num_cards=4,points_order=descending)"
    ),
    "Python, strings": lambda: registered("python_kuhn_poker"),
    "Python, simultaneous": lambda: registered(
        "python_iterated_prisoners_dilemma(max_game_length=2)"
    ),
    "Python, observations": lambda: coin(observation_string=True),
    "Python, tensors": lambda: coin(information_state_tensor=True),
    "perfect_recall": lambda: recalling("liars_dice_ir(dice_sides=2)"),
    "perfect_recall, simultaneous": lambda: recalling(
        "goofspiel(num_cards=3,imp_info=True,points_order=descending)"
    ),
    "wrapped": lambda: registered("misere(game=kuhn_poker())"),
    "wrapped, a hidden coin": lambda: registered(
        "restricted_nash_response(game=nim(pile_sizes=1;2))"
    ),
    "wrapped, simultaneous": lambda: registered(
        "repeated_game(stage_game=matrix_pd(),num_repetitions=2)"
    ),
    "payoff arrays": lambda: es.load_game(np.arange(24.0).reshape(3, 2, 2, 2) % 5),
}


@functools.cache
def game_of(name):
    return GAMES[name]()


def odds(known, actions):
    """Lopsided probabilities, which depend on nothing but what is `known`."""
    scores = np.random.default_rng(zlib.crc32(repr(known).encode())).random(
        len(actions)
    )
    return dict(zip(actions, (scores**3 / (scores**3).sum()).tolist(), strict=True))


def seen(state, player):
    kind = state.get_game().get_type()
    for view in (
        "information_state_string",
        "observation_string",
        "information_state_tensor",
    ):
        if getattr(kind, f"provides_{view}"):
            return player, getattr(state, view)(player)
    return player, state.observation_string(player)  # It has one, undeclared.


def honest(state, player=None):
    player = state.current_player() if player is None else player
    return odds(seen(state, player), state.legal_actions(player))


def peeking(state, player=None):
    player = state.current_player() if player is None else player
    return odds(state.history(), state.legal_actions(player))


def drawing(rng):
    def draw(state, player=None):
        player = state.current_player() if player is None else player
        return {rng.choice(state.legal_actions(player)): 1.0}

    return draw


class Wrapped(policy_lib.Policy):
    def __init__(self, game, function):
        super().__init__(game, list(range(game.num_players())))
        self.function = function

    def action_probabilities(self, state, player_id=None):
        assert state.get_game().get_type().dynamics == self.game.get_type().dynamics
        return self.function(state, player_id)


class Agent(rl_agent.AbstractAgent):
    def __init__(self, player_id, num_actions):
        self.player_id, self.num_actions = player_id, num_actions

    def step(self, time_step, is_evaluation=False):
        tensor = time_step.observations["info_state"][self.player_id]
        legal = time_step.observations["legal_actions"][self.player_id]
        chosen, row = odds(list(tensor), legal), np.zeros(self.num_actions)
        row[legal] = list(chosen.values())
        return rl_agent.StepOutput(legal[0], row)


def agents(game):
    return [Agent(p, game.num_distinct_actions()) for p in range(game.num_players())]


def solved(game, cls=es.EFCCESolver):
    solver = cls(game)
    solver.solve(iterations=3)
    return solver


def row_of(state):
    row = np.zeros(state.get_game().num_distinct_actions())
    row[list(honest(state))] = list(honest(state).values())
    return row


POLICIES = {
    "function": lambda game: honest,
    "function of a player too": lambda game: lambda state, p: honest(state, p),
    "function that gives a row": lambda game: row_of,
    "object": lambda game: Wrapped(game, honest),
    "bound method": lambda game: Wrapped(game, honest).action_probabilities,
    "one for each player": lambda game: [
        Wrapped(game, honest),
        *[policy_lib.FirstActionPolicy(game)] * (game.num_players() - 1),
    ],
    "mixture": lambda game: [(0.4, honest), (0.6, policy_lib.FirstActionPolicy(game))],
    "agents": agents,
    "our policy": lambda game: solved(game).average_policy(),
    "our device": lambda game: solved(game).correlation_device(),
    "our sampled policy": lambda game: solved(
        game, es.MonteCarloEFCCESolver
    ).average_policy(),
    "our sampled device": lambda game: solved(
        game, es.MonteCarloEFCCESolver
    ).correlation_device(),
    "function that draws": lambda game: drawing(random.Random(0)),
    "object that draws": lambda game: Wrapped(game, drawing(random.Random(0))),
    "function that reads the history": lambda game: peeking,
    "object that reads the history": lambda game: Wrapped(game, peeking),
}


def is_refused(game, policy):
    """Written out, so that no cell passes by a refusal that nobody meant."""
    if policy == "function that reads the history":  # It is shown pending moves.
        return game != "C++, observations"
    if policy == "object that reads the history":
        return game not in SHOW_THE_HISTORY
    return "draws" in policy or (policy == "agents" and game in NO_TENSORS)


SHOW_THE_HISTORY = {
    "C++, observations",
    "C++, strings that forget",
    "C++, simultaneous, observations",
    "Python, simultaneous",
    "wrapped, simultaneous",
}
NO_TENSORS = {"perfect_recall", "Python, observations", "Python, simultaneous"}


@pytest.mark.parametrize("policy_kind", POLICIES)
@pytest.mark.parametrize("game_kind", GAMES)
def test_the_bracket_holds_the_exact_figure(game_kind, policy_kind):
    game = game_of(game_kind)
    policy = POLICIES[policy_kind](game)
    estimate = functools.partial(es.estimate, game, policy, None, 0, 0.9999)
    if is_refused(game_kind, policy_kind):
        for method in (
            lambda: es.evaluate(game, policy),
            lambda: estimate(samples=300),
        ):
            with pytest.raises(ValueError, match=r"two answers|need tensors"):
                method()
        return
    exact, guess = es.evaluate(game, policy), estimate(samples=25_000)
    assert guess.dist_lower <= exact.efcce_dist <= guess.dist_upper
    assert guess.dist_upper - guess.dist_lower < guess.dist_limit / 12
    errors = np.abs(np.subtract(guess.values, exact.values))
    assert (errors <= guess.value_errors).all()
