"""Trains two Q-learners in a grid world, and plots their distance from equilibrium."""

import numpy as np
import pyspiel
from absl import app, flags
from open_spiel.python import rl_environment
from open_spiel.python.algorithms import tabular_qlearner

import efcce_spiel as es

EPISODES = flags.DEFINE_integer("episodes", 2000, "How long to train.")
POINTS = flags.DEFINE_integer("points", 20, "How often to score the agents.")
PLOT = flags.DEFINE_string("plot", None, "Save a plot here. It needs matplotlib.")

SIZE, HORIZON = 3, 12
STARTS, GOALS = ((2, 0), (2, 2)), ((0, 2), (0, 0))
DIRECTIONS = {"Up": (-1, 0), "Down": (1, 0), "Left": (0, -1), "Right": (0, 1)}


class Crossing(pyspiel.Game):
    """Two walkers cross a grid to opposite corners. If they collide, both stay put."""

    def __init__(self):
        kinds = pyspiel.GameType
        kind = pyspiel.GameType(
            short_name="crossing",
            long_name="Crossing",
            dynamics=kinds.Dynamics.SIMULTANEOUS,
            chance_mode=kinds.ChanceMode.DETERMINISTIC,
            information=kinds.Information.PERFECT_INFORMATION,
            utility=kinds.Utility.GENERAL_SUM,
            reward_model=kinds.RewardModel.REWARDS,
            max_num_players=2,
            min_num_players=2,
            provides_information_state_string=False,
            provides_information_state_tensor=False,
            provides_observation_string=True,
            provides_observation_tensor=True,
        )
        info = pyspiel.GameInfo(len(DIRECTIONS), 0, 2, -HORIZON, 10, None, HORIZON)
        super().__init__(kind, info, {})

    def new_initial_state(self):
        return CrossingState(self)

    def make_py_observer(self, iig_obs_type=None, params=None):
        return Observer()


class CrossingState(pyspiel.State):
    def __init__(self, game):
        super().__init__(game)
        self.cells, self.steps = STARTS, 0
        self.latest = self.total = (0.0, 0.0)

    def current_player(self):
        players = pyspiel.PlayerId
        return players.TERMINAL if self.is_terminal() else players.SIMULTANEOUS

    def is_terminal(self):
        return self.steps == HORIZON or any(map(tuple.__eq__, self.cells, GOALS))

    def _legal_actions(self, player):
        return list(range(len(DIRECTIONS)))

    def _action_to_string(self, player, action):
        return list(DIRECTIONS)[action]

    def _apply_actions(self, actions):
        shifts = np.array(list(DIRECTIONS.values()))[actions]
        one, other = map(tuple, (self.cells + shifts).clip(0, SIZE - 1).tolist())
        if one == other:
            self.latest = -1.0, -1.0
        else:
            self.cells = one, other
            self.latest = 10.0 * (one == GOALS[0]), 10.0 * (other == GOALS[1])
        self.total = tuple(map(float.__add__, self.total, self.latest))
        self.steps += 1

    def rewards(self):
        return list(self.latest)

    def returns(self):
        return list(self.total)

    def __str__(self):
        """This is the key: it shows where both are, but not the score or the step."""
        names = dict(zip(self.cells, "AB", strict=True))
        rows = ([names.get((y, x), ".") for x in range(SIZE)] for y in range(SIZE))
        return "\n".join(map("".join, rows))


class Observer:
    def __init__(self):
        self.tensor = np.zeros(2 * SIZE * SIZE, np.float32)
        self.dict = {"walkers": self.tensor.reshape(2, SIZE, SIZE)}

    def set_from(self, state, player):
        self.tensor.fill(0)
        for walker, cell in enumerate(state.cells):
            self.dict["walkers"][walker][cell] = 1

    def string_from(self, state, player):
        return str(state)


def train(environment, agents, episodes):
    for _ in range(episodes):
        step = environment.reset()
        while not step.last():
            step = environment.step([agent.step(step).action for agent in agents])
        for agent in agents:
            agent.step(step)


def main(_):
    np.random.seed(0)
    markov = es.MarkovGame(Crossing())
    print(markov, "has an equilibrium worth", es.solve(markov).report.values)
    environment = rl_environment.Environment(markov.game)
    agents = [tabular_qlearner.QLearner(player, len(DIRECTIONS)) for player in (0, 1)]
    stretch, curve = max(EPISODES.value // POINTS.value, 1), []
    for done in range(stretch, EPISODES.value + 1, stretch):
        train(environment, agents, stretch)
        report = es.evaluate(markov, agents)
        curve.append((done, report.efcce_dist))
        print(
            f"After {done} episodes, they could gain {report.efcce_dist:.3g} together."
        )
    if PLOT.value:
        from matplotlib.figure import Figure

        figure = Figure((6, 4), layout="constrained")
        axes = figure.subplots()
        axes.plot(*zip(*curve, strict=True), ".-")
        axes.set(xlabel="Episodes", ylabel="EFCCE distance", title="Two Q-learners")
        figure.savefig(PLOT.value)


if __name__ == "__main__":
    app.run(main)
