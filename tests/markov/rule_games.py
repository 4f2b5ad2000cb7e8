"""Markov games for tests: random ones, and ones whose rules hide something."""

import itertools

import numpy as np
import pyspiel

Kinds = pyspiel.GameType
CHANCE, SIMULTANEOUS, TERMINAL = -1, -2, -4


class RuleGame(pyspiel.Game):
    """Each rule is a function of a state, which has `place`, `step` and `past`.

    `sizes` gives each player's number of actions, with 0 for those who wait. `outcomes`
    takes the joint action too, and gives (probability, rewards, next place or None).
    """

    def __init__(self, players, horizon, sizes, outcomes, in_turns=False, **kind):
        dynamics = (
            Kinds.Dynamics.SEQUENTIAL if in_turns else Kinds.Dynamics.SIMULTANEOUS
        )
        fields = {
            "short_name": "rule_game",
            "long_name": "A game of rules",
            "dynamics": dynamics,
            "chance_mode": Kinds.ChanceMode.EXPLICIT_STOCHASTIC,
            "information": Kinds.Information.PERFECT_INFORMATION,
            "utility": Kinds.Utility.GENERAL_SUM,
            "reward_model": Kinds.RewardModel.REWARDS,
            "max_num_players": players,
            "min_num_players": players,
            "provides_information_state_string": False,
            "provides_information_state_tensor": False,
            "provides_observation_string": False,
            "provides_observation_tensor": False,
        }
        info = pyspiel.GameInfo(4, 4, players, -1e3, 1e3, None, horizon)
        super().__init__(pyspiel.GameType(**fields | kind), info, {})
        self.horizon, self.sizes, self.outcomes = horizon, sizes, outcomes
        self.in_turns = in_turns

    def new_initial_state(self):
        return RuleState(self)


class RuleState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.place, self.step, self.moves, self.joint = 0, 0, b"", b""
        self.total = np.zeros(game.num_players()).tobytes()

    @property
    def past(self):
        """Each earlier step's joint action, followed by chance's."""
        size = self.num_players() + 1
        return [
            tuple(self.moves[k : k + size]) for k in range(0, len(self.moves), size)
        ]

    def current_player(self):
        if self.is_terminal() or self.joint:
            return CHANCE if self.joint else TERMINAL
        game = self.get_game()
        return int(np.argmax(game.sizes(self))) if game.in_turns else SIMULTANEOUS

    def is_terminal(self):
        return self.place is None or self.step == self.get_game().horizon

    def _legal_actions(self, player):
        return list(range(self.get_game().sizes(self)[player]))

    def chance_outcomes(self):
        outcomes = self.get_game().outcomes(self, tuple(self.joint))
        return [(k, outcome[0]) for k, outcome in enumerate(outcomes)]

    def _apply_actions(self, actions):
        self.joint = bytes(actions)

    def _apply_action(self, action):
        if not self.joint:
            players = range(self.num_players())
            self.joint = bytes(action * (p == self.current_player()) for p in players)
            return
        outcomes = self.get_game().outcomes(self, tuple(self.joint))
        _, rewards, self.place = outcomes[action]
        self.total = (np.frombuffer(self.total) + rewards).tobytes()
        self.moves += self.joint + bytes([action])
        self.joint, self.step = b"", self.step + 1

    def returns(self):
        return np.frombuffer(self.total).tolist()

    def __str__(self):
        return f"Place {self.place}"


def random_game(seed, players, in_turns):
    """It has ties, players who wait, and outcomes of chance that meet again."""
    rng, places = np.random.default_rng(seed), range(3)
    sizes = rng.integers(0, 3, (3, players))
    for own in sizes:
        own *= not in_turns
        own[rng.integers(players)] = rng.integers(2, 4 if players < 3 else 3)
    table = {}
    for place in places:
        for joint in itertools.product(*(range(max(size, 1)) for size in sizes[place])):
            odds = rng.dirichlet(np.ones(rng.integers(1, 3))).tolist()
            rewards = rng.normal(size=(len(odds), players)) * 2
            rewards = rewards.round() if seed % 2 else rewards
            later = [
                [*places, *places, None][k] for k in rng.integers(7, size=len(odds))
            ]
            table[place, joint] = list(zip(odds, rewards, later, strict=True))
    rules = (lambda state: sizes[state.place]), (lambda s, joint: table[s.place, joint])
    return RuleGame(players, 4 if in_turns or players == 1 else 3, *rules, in_turns)


def random_arrays(seed, players, states=3):
    rng = np.random.default_rng(seed)
    shapes = [tuple(rng.integers(1 + (s == 0), 3, players)) for s in range(states)]
    rewards = [rng.normal(size=(players, *shape)) for shape in shapes]
    transitions = [rng.dirichlet(np.ones(states), shape) for shape in shapes]
    return rewards, [each * (each > 0.3) for each in transitions]


def dilemma(rounds, bonus=lambda state, joint: 0):
    """A repeated prisoner's dilemma, in which chance has a rare outcome."""
    payoffs = np.array([[[3, 3], [0, 5]], [[5, 0], [1, 1]]], float)

    def outcomes(state, joint):
        rewards = payoffs[joint] + bonus(state, joint)
        return [(1 - 1e-9, rewards, 0), (1e-9, rewards, 0)]

    return RuleGame(2, rounds, lambda state: (2, 2), outcomes)
