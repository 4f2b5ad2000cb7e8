"""Small games written in Python: by hand from nested tuples, or at random."""

import copy
import itertools

import numpy as np
import pyspiel
from open_spiel.python import policy as policy_lib

Kind = pyspiel.GameType


def leaf(*payoffs):
    return ("leaf", list(payoffs))


def move(player, key, *children, actions=None):
    return ("move", player, key, actions or list(range(len(children))), children)


def chance(probabilities, *children, actions=None):
    actions = actions or list(range(len(children)))
    return ("chance", -1, probabilities, actions, children)


def game_type(num_players, **changes):
    fields = {
        "short_name": "test_game",
        "long_name": "A game for tests",
        "dynamics": Kind.Dynamics.SEQUENTIAL,
        "chance_mode": Kind.ChanceMode.EXPLICIT_STOCHASTIC,
        "information": Kind.Information.IMPERFECT_INFORMATION,
        "utility": Kind.Utility.GENERAL_SUM,
        "reward_model": Kind.RewardModel.TERMINAL,
        "max_num_players": num_players,
        "min_num_players": num_players,
        "provides_information_state_string": True,
        "provides_information_state_tensor": False,
        "provides_observation_string": False,
        "provides_observation_tensor": False,
        "parameter_specification": {},
    }
    return Kind(**fields | changes)


def game_info(num_players, length=100):
    return pyspiel.GameInfo(8, 8, num_players, -1e9, 1e9, None, length)


class NestedGame(pyspiel.Game):
    """An unregistered game, given by `leaf`, `move` and `chance`."""

    def __init__(self, root, num_players, **type_changes):
        kind = game_type(num_players, **type_changes)
        super().__init__(kind, game_info(num_players), {})
        self.root = root

    def new_initial_state(self):
        return NestedState(self)

    def make_py_observer(self, iig_obs_type=None, params=None):
        return Observer()


class Observer:
    tensor = None
    dict = {}  # noqa: RUF012

    def set_from(self, state, player):
        pass

    def string_from(self, state, player):
        return state.seen_by(player)


class _Shared:
    """Holds a node, which cloning a state then does not copy."""

    def __init__(self, node):
        self.node = node

    def __deepcopy__(self, memo):
        return copy.copy(self)


class NestedState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.at = _Shared(game.root)

    def is_terminal(self):
        return self.at.node[0] == "leaf"

    def current_player(self):
        return pyspiel.PlayerId.TERMINAL if self.is_terminal() else self.at.node[1]

    def _legal_actions(self, player):
        return self.at.node[3]

    def chance_outcomes(self):
        return list(zip(self.at.node[3], self.at.node[2], strict=True))

    def _apply_action(self, action):
        self.at.node = self.at.node[4][self.at.node[3].index(action)]

    def _action_to_string(self, player, action):
        return f"a{action}"

    def returns(self):
        return self.at.node[1] if self.is_terminal() else [0.0] * self.num_players()

    def seen_by(self, player):
        return self.at.node[2] if player == self.current_player() else ""

    def __str__(self):
        return self.history_str()


def random_game(seed, num_players=None, depth=4, most_strategies=None):
    """Returns a game with chance, hidden moves, perfect recall and many ties."""
    for attempt in itertools.count():
        rng = np.random.default_rng([seed, attempt])
        players = num_players or 1 + seed % 3
        sizes = {}
        root = _grow(rng, [()] * players, depth, depth, sizes)
        strategies = np.prod(list(sizes.values()), dtype=float)
        if len(sizes) > players and strategies <= (most_strategies or np.inf):
            return NestedGame(root, players)


def _grow(rng, knowledge, depth, full_depth, sizes):
    players = len(knowledge)
    if depth == 0 or (depth < full_depth - 1 and rng.random() < 0.2):
        return leaf(*rng.integers(-4, 5, players).astype(float))
    mover = -1 if rng.random() < 0.2 else int(rng.integers(players))
    key = f"{mover}:{knowledge[mover]}"
    size = int(rng.choice([1, 2, 2, 2, 3]))
    size = size if mover < 0 else sizes.setdefault(key, size)
    watching = rng.random(players) < 0.3
    children = []
    for action in range(size):
        after = [
            (*known, action)
            if p == mover
            else (*known, -1 - action)
            if watching[p]
            else known
            for p, known in enumerate(knowledge)
        ]
        children.append(_grow(rng, after, depth - 1, full_depth, sizes))
    if mover < 0:
        return chance(rng.dirichlet(np.ones(size)).tolist(), *children)
    return move(mover, key, *children)


def random_policy(game, rng):
    """Returns a table in which many actions have probability 0."""
    policy = policy_lib.TabularPolicy(game)
    mask = policy.legal_actions_mask
    scores = mask * rng.random(mask.shape)
    scores *= (rng.random(mask.shape) < 0.6) | (scores == scores.max(1, keepdims=True))
    policy.action_probability_array = scores / scores.sum(1, keepdims=True)
    return policy


def random_device(game, rng, size=3):
    weights = rng.dirichlet(np.ones(size))
    return [(weight, random_policy(game, rng)) for weight in weights]


def scaled(game, factor):
    """Returns a copy of any turn-based game, with its payoffs multiplied."""

    def nest(state):
        if state.is_terminal():
            return leaf(*(factor * payoff for payoff in state.returns()))
        actions = state.legal_actions()
        children = [nest(state.child(action)) for action in actions]
        if state.is_chance_node():
            odds = [probability for _, probability in state.chance_outcomes()]
            return chance(odds, *children, actions=actions)
        key = state.information_state_string()
        return move(state.current_player(), key, *children, actions=actions)

    return NestedGame(nest(game.new_initial_state()), game.num_players())
