"""OpenSpiel's RL agents as a joint policy."""

import numpy as np
import pyspiel
import pytest
from open_spiel.python import rl_agent, rl_agent_policy, rl_environment
from open_spiel.python.algorithms import tabular_qlearner

import efcce_spiel as es

DILEMMA = pyspiel.load_game("matrix_pd")


def estimate(game, policy):
    return es.estimate(game, policy, None, samples=2000)


both_methods = pytest.mark.parametrize("method", [es.evaluate, estimate])


class TableAgent(rl_agent.AbstractAgent):
    """Plays action 1 at the tensors that it was trained on, and else at random."""

    def __init__(self, known=()):
        self.known = {tuple(tensor) for tensor in known}

    def step(self, time_step, is_evaluation=False):
        seen = time_step.observations
        is_known = tuple(seen["info_state"][seen["current_player"]]) in self.known
        return rl_agent.StepOutput(1, [0.0, 1.0] if is_known else [0.5, 0.5])


def defectors():
    root = DILEMMA.new_initial_state()
    return [TableAgent([root.information_state_tensor(player)]) for player in (0, 1)]


@both_methods
def test_agents_alone_wrapped_and_as_a_bound_method(method):
    agents = defectors()
    joint = rl_agent_policy.JointRLAgentPolicy(DILEMMA, dict(enumerate(agents)), False)
    for policy in (agents, joint, joint.action_probabilities):
        assert method(DILEMMA, policy).values == (1, 1)
        assert method("matrix_pd", policy).values == (1, 1)


@both_methods
def test_an_error_in_an_agent_is_reported(method):
    game = pyspiel.load_game("nim(pile_sizes=1;2)")  # It has observation tensors only.
    agents = {0: TableAgent(), 1: TableAgent()}
    with pytest.raises(ValueError, match="InformationStateTensor"):
        method(game, rl_agent_policy.JointRLAgentPolicy(game, agents, False))


def play(environment, agents, is_evaluation):
    step, total = environment.reset(), 0
    while not step.last():
        movers = (
            agents if step.is_simultaneous_move() else [agents[step.current_player()]]
        )
        actions = [agent.step(step, is_evaluation).action for agent in movers]
        step = environment.step(actions)
        total += np.array(step.rewards)
    for agent in agents:
        agent.step(step, is_evaluation)
    return total


def trained(game):
    np.random.seed(0)
    environment = rl_environment.Environment(game)
    environment.seed(0)
    size = game.num_distinct_actions()
    agents = [tabular_qlearner.QLearner(player, size) for player in (0, 1)]
    for _ in range(400):
        play(environment, agents, is_evaluation=False)
    return environment, agents


BIDDING = "goofspiel(num_cards=3,imp_info=True,returns_type=total_points)"


@pytest.mark.parametrize(
    "game",
    [
        pyspiel.load_game("kuhn_poker"),
        pyspiel.load_game("nim(pile_sizes=2;3)"),
        pyspiel.load_game(BIDDING),
        es.load_game(BIDDING),
        es.load_game((np.array([[3, 0], [5, 1]]), np.array([[3, 5], [0, 1]]))),
    ],
    ids=str,
)
def test_q_learners_score_as_they_play_in_their_environment(game):
    environment, agents = trained(game)
    played = np.array([play(environment, agents, True) for _ in range(400)])
    report, guess = es.evaluate(game, agents), estimate(game, agents)
    errors = 4 * played.std(axis=0) / 20 + 1e-9
    assert (np.abs(played.mean(axis=0) - report.values) <= errors).all()
    assert guess.dist_lower <= report.efcce_dist <= guess.dist_upper


@both_methods
def test_agents_in_the_wrong_order_are_refused(method):
    agents = [tabular_qlearner.QLearner(player, 2) for player in (1, 0)]
    with pytest.raises(ValueError, match="has the player_id 1"):
        method("kuhn_poker", agents)


@both_methods
def test_wrapped_agents_in_the_wrong_order_are_refused(method):
    wrap = rl_agent_policy.RLAgentPolicy
    agents = [wrap(DILEMMA, TableAgent(), player, False) for player in (1, 0)]
    with pytest.raises(ValueError, match="has the player_id 1"):
        method(DILEMMA, agents)


@both_methods
def test_wrapped_agents_on_the_wrong_tensors_get_a_warning(method):
    game = pyspiel.load_game("kuhn_poker")
    agents = dict(enumerate(trained(game)[1]))
    with pytest.warns(UserWarning, match="plays uniformly wherever"):
        method(game, rl_agent_policy.JointRLAgentPolicy(game, agents, True))


@both_methods
def test_a_wrapper_that_remembers_another_players_tensor_is_refused(method):
    class Centralised(TableAgent):
        def step(self, time_step, is_evaluation=False):
            action = int(time_step.observations["info_state"][1] is None)
            return rl_agent.StepOutput(action, np.eye(2)[action])

    agents = {0: Centralised(), 1: Centralised()}
    with pytest.raises(ValueError, match="two answers"):
        method(DILEMMA, rl_agent_policy.JointRLAgentPolicy(DILEMMA, agents, False))


def test_agents_that_know_only_other_tensors_get_a_warning():
    game = pyspiel.load_game(BIDDING)
    _, agents = trained(es.load_game(BIDDING))
    with pytest.warns(UserWarning) as caught:
        es.evaluate(game, agents)
    assert "knows only the turn-based game's" in str(caught[0].message)
