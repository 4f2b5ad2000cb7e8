"""Agents see what `rl_environment` would show them."""

import importlib
import sys
from unittest import mock

import numpy as np
import pyspiel
import pytest
from coin_game import Coin, CoinGame, variant
from open_spiel.python import rl_agent, rl_agent_policy, rl_environment, rl_tools
from open_spiel.python.algorithms import (
    boltzmann_tabular_qlearner,
    mcts,
    mcts_agent,
    random_agent,
    tabular_qlearner,
    wolf_phc,
)

import efcce_spiel as es

DILEMMA = pyspiel.load_game("repeated_game(stage_game=matrix_pd(),num_repetitions=3)")
TENSORS = {"provides_information_state_tensor": True}
both_methods = pytest.mark.parametrize(
    "method",
    [es.evaluate, lambda game, agents: es.estimate(game, agents, None, samples=300)],
    ids=["evaluate", "estimate"],
)


class Rule(rl_agent.AbstractAgent):
    def __init__(self, player_id, rule):
        self.player_id, self.rule = player_id, rule

    def step(self, time_step, is_evaluation=False):
        return rl_agent.StepOutput(int(self.rule(time_step, self.player_id)), None)


def pair(rule):
    return [Rule(player, rule) for player in (0, 1)]


def tit_for_tat(step, player):
    return not step.first() and step.rewards[player] < 5


def episode(environment, agents, *arguments, is_evaluation=True):
    step, total = environment.reset(), np.zeros(len(agents))
    arguments = [list(argument) for argument in arguments]
    while not step.last():
        is_joint = step.is_simultaneous_move()
        movers = agents if is_joint else [agents[step.current_player()]]
        outputs = [
            a.step(step, *arguments, is_evaluation=is_evaluation) for a in movers
        ]
        step = environment.step(actions := [output.action for output in outputs])
        arguments = [actions] * len(arguments)
        total += step.rewards
    for agent in agents if not is_evaluation else ():
        agent.step(step, *arguments)
    return total


class Recorder(rl_agent.AbstractAgent):
    """Plays at random, and keeps each time step that it is shown."""

    def __init__(self, player_id, size):
        self.player_id, self.size, self.steps = player_id, size, []

    def step(self, time_step, is_evaluation=False):
        self.steps.append(time_step)
        legal = time_step.observations["legal_actions"][self.player_id]
        odds = np.bincount(legal, minlength=self.size) / max(len(legal), 1)
        return rl_agent.StepOutput(np.random.choice(legal), odds)


@pytest.mark.filterwarnings("ignore:.*(plays uniformly|An agent is shown)")
@pytest.mark.parametrize(
    "game",
    [
        DILEMMA,
        pyspiel.load_game("kuhn_poker(players=3)"),
        pyspiel.load_game("nim(pile_sizes=1;3)"),
        pyspiel.load_game("matrix_pd"),
        pyspiel.load_game("goofspiel(num_cards=3,imp_info=True)"),
        pyspiel.load_game("cliff_walking(horizon=3)"),
        pyspiel.load_game("markov_soccer(horizon=2)"),
        es.load_game("python_kuhn_poker"),
    ],
    ids=str,
)
def test_every_field_is_that_of_a_real_episode(game):
    """In a small game, agents are asked at every state, so also at the real ones."""
    size, players = game.num_distinct_actions(), range(game.num_players())
    real, scored = ([Recorder(player, size) for player in players] for _ in "ab")
    np.random.seed(0)
    environment = rl_environment.Environment(game, include_full_state=True)
    for _ in range(20):
        episode(environment, real)
    es.evaluate(game, scored)

    def comparable(step):
        seen = dict(step.observations)
        _, state = pyspiel.deserialize_game_and_state(seen.pop("serialized_state"))
        return state.history(), step._replace(observations=seen)

    for ours, theirs in zip(scored, real, strict=True):
        shown = {str(history): step for history, step in map(comparable, ours.steps)}
        for history, step in map(comparable, theirs.steps):
            assert shown[str(history)] == step
            assert type(shown[str(history)].observations) is dict


@both_methods
def test_tit_for_tat_reads_the_first_step_and_its_rewards(method):
    assert method(DILEMMA, pair(tit_for_tat)).values == pytest.approx((15, 15))


@both_methods
def test_an_agent_sees_that_a_move_is_simultaneous(method):
    agents = pair(lambda step, _: not step.is_simultaneous_move())
    assert method("matrix_pd", agents).values == pytest.approx((5, 5))


def test_an_agent_needs_no_keyword():
    class Bare:
        def step(self, time_step):
            return rl_agent.StepOutput(1, None)

    assert es.evaluate("matrix_pd", [Bare(), Bare()]).values == (1, 1)


def coin_in_the_state(step, player):
    _, state = pyspiel.deserialize_game_and_state(step.observations["serialized_state"])
    return state.history()[1 - player] == 2


class Telling(Coin):
    def rewards(self):
        return [0.0, float(self.moves[0])] if len(self.moves) == 2 else self.returns()


@both_methods
@pytest.mark.parametrize(
    ("game", "rule"),
    [
        ("kuhn_poker", coin_in_the_state),
        (CoinGame(Telling, **TENSORS), lambda step, p: p and step.rewards[1]),
    ],
    ids=["serialized state", "rewards"],
)
def test_an_agent_that_learns_a_secret_from_a_field_is_refused(game, rule, method):
    with pytest.raises(ValueError, match="two answers"):
        method(game, pair(rule))


@both_methods
@pytest.mark.parametrize("forgets_at", ["first", "last"])
def test_an_agent_that_bears_a_grudge_is_refused(forgets_at, method):
    angry = [False, False]

    def grim(step, player):
        if getattr(step, forgets_at)():
            angry[player] = False
        elif not step.first():
            angry[player] |= step.rewards[player] < 5
        return angry[player]

    with pytest.raises(ValueError, match="memory of earlier calls"):
        method(DILEMMA, pair(grim))


def test_a_wrapper_that_hides_the_first_step_gets_a_warning():
    class Opener(Rule):
        def step(self, time_step, is_evaluation=False):
            action = int(not time_step.first())
            return rl_agent.StepOutput(action, np.eye(2)[action])

    agents = {player: Opener(player, None) for player in (0, 1)}
    with pytest.warns(UserWarning, match="give the agents themselves"):
        es.evaluate(DILEMMA, rl_agent_policy.JointRLAgentPolicy(DILEMMA, agents, True))


@pytest.mark.parametrize("name", ["num_players", "history", "rewards", "full_history"])
def test_an_attribute_may_hide_a_method_of_the_state(name):
    def init(self, game):
        Coin.__init__(self, game)
        setattr(self, name, 2)

    game = CoinGame(variant(__init__=init).state_class, **TENSORS)
    assert es.evaluate(game, pair(lambda *_: 0)).values == (-0.75, 0.75)
    for each in (game, es.load_game(game, perfect_recall=True)):
        device = es.CorrelationDevice(each, lambda state: 0)
        assert es.evaluate(each, list(device)).values == (-0.75, 0.75)
        state = game.new_initial_state().child(0)
        assert es.Mediator(device, 0).recommend(state) == 0


SHIPPED = {
    "random": random_agent.RandomAgent,
    "boltzmann": boltzmann_tabular_qlearner.BoltzmannQLearner,
    "wolf": wolf_phc.WoLFPHC,
    "centralized": lambda *a: tabular_qlearner.QLearner(*a, centralized=True),
    "by string": lambda *a: tabular_qlearner.QLearner(
        *a, info_state_to_string_override=lambda state: state.history_str()
    ),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", SHIPPED)
def test_openspiels_agents_score_as_they_play(name):
    np.random.seed(0)
    environment = rl_environment.Environment(DILEMMA, include_full_state=True)
    agents = [SHIPPED[name](player, 2) for player in (0, 1)]
    for _ in range(200):
        episode(environment, agents, is_evaluation=False)
    played = np.array([episode(environment, agents) for _ in range(400)])
    errors = np.abs(played.mean(axis=0) - es.evaluate(DILEMMA, agents).values)
    assert (errors <= 4 * played.std(axis=0) / 20 + 1e-9).all()


def test_joint_action_learners_are_given_the_previous_actions(monkeypatch):
    package = "open_spiel.python.algorithms"
    for name in ("nashpy", f"{package}.jpsro", f"{package}.stackelberg_lp"):
        monkeypatch.setitem(
            sys.modules, name, mock.Mock()
        )  # Only its solvers use them.
    module = importlib.import_module(f"{package}.tabular_multiagent_qlearner")

    def best_for_all(payoffs):
        cell = np.unravel_index(payoffs.sum(axis=0).argmax(), payoffs.shape[1:])
        return [np.eye(2)[action] for action in cell], [u[cell] for u in payoffs]

    game = pyspiel.create_matrix_game([[1, 0], [0, 4]], [[2, 0], [0, 3]])
    settings = 2, [2, 2], best_for_all, 1.0, rl_tools.ConstantSchedule(1.0)
    agents = [module.MultiagentQLearner(player, *settings) for player in (0, 1)]
    np.random.seed(0)
    for _ in range(50):
        episode(
            rl_environment.Environment(game), agents, [None] * 2, is_evaluation=False
        )
    assert es.evaluate(game, agents).values == (4, 3)

    class Copycat(Rule):
        def step(self, time_step, actions, is_evaluation=False):
            other = actions[1 - self.player_id]
            return rl_agent.StepOutput(self.player_id if other is None else other, None)

    agents = [Copycat(player, None) for player in (0, 1)]
    played = episode(rl_environment.Environment(DILEMMA), agents, [None] * 2)
    assert es.evaluate(DILEMMA, agents).values == tuple(played) == (10, 20)


def test_a_search_agent_gets_the_state_and_is_refused_if_it_draws():
    def agents(game):
        rng = np.random.RandomState(0)
        rollouts = mcts.RandomRolloutEvaluator(1, rng)
        bot = mcts.MCTSBot(game, 2, 20, rollouts, random_state=rng)
        return [
            mcts_agent.MCTSAgent(p, game.num_distinct_actions(), bot) for p in (0, 1)
        ]

    game = pyspiel.load_game("nim(pile_sizes=0;2)")
    assert es.evaluate(game, agents(game)).values == (1, -1)
    game = pyspiel.load_game("nim(pile_sizes=2;2)")  # All first moves lose.
    with pytest.raises(ValueError, match="drawing an action"):
        es.evaluate(game, agents(game))


@both_methods
@pytest.mark.parametrize("by_name", [False, True])
def test_agents_are_shown_the_turn_based_game_that_was_given(method, by_name):
    game = pyspiel.convert_to_turn_based(pyspiel.load_game("matrix_pd"))
    agents = pair(lambda step, player: step.current_player() == player == 0)
    played = episode(rl_environment.Environment(game), agents)
    named = str(game) if by_name else game
    with pytest.warns(UserWarning, match="form that its environment had"):
        assert method(named, agents).values == pytest.approx(played)
    assert played.tolist() == [10, 0]
