"""Finding the step at which a game cuts play off, and what it pays there.

A key need not hold the step. So the graph may have cycles that the game does not let
play follow for ever, and `max_game_length` need not say where it stops.
"""

from collections.abc import Iterator

import numpy as np

from efcce_spiel.adapter.nodes import MAX_DEPTH, endless
from efcce_spiel.games import TERMINAL
from efcce_spiel.markov import moves, paths
from efcce_spiel.markov.paths import Visit
from efcce_spiel.markov.referee import Referee

# The last step is played at all positions if they are few, or if a user's game has few
# moves there. Otherwise a sample is played, and the rest only if that pays unusually.
_FEW_POSITIONS, _FEW_MOVES = 1500, 400_000
_MOVES_IN_A_SAMPLE = 20  # As a multiple of the referee's budget.


def find_horizon(referee: Referee) -> int:
    """Plays as long as the graph allows, with checks at each step.

    If the game ends that play early, this sets the referee's `time_out`.
    """
    model, options, steps = referee.model, referee.starts, 0
    lifetimes = model.links.lifetimes
    longest = min(lifetimes.max(initial=1), max(model.game.max_game_length(), 1))
    count = max(1, int(3 * referee.budget / longest))  # The moves to try at a step.
    while options:
        visit = max(
            options, key=lambda v: (lifetimes[v.position], referee.rng.random())
        )
        if (steps := visit.step + 1) > MAX_DEPTH:
            raise endless()
        referee.check_actions(visit)
        lasting, options = model.lasting_move(visit.position, referee.rng), []
        tried = referee.some_moves(visit, count, lasting)
        results = {move: referee.play(visit, move) for move in tried}
        if lasting >= 0 and not results[lasting].children:
            referee.time_out = visit.step
            break
        for move, found in results.items():
            referee.check(visit, move, found)
            options += found.children
    return steps


def find_last_rewards(referee: Referee) -> np.ndarray:
    """Returns (moves, players) the rewards at the time-out."""
    graph, layers = referee.model.graph, referee.model.layers
    positions = layers[layers.horizon - 1]
    counts = np.diff(graph.first_move)[positions]
    is_costly = referee.is_trusted or counts.sum() > _FEW_MOVES
    if len(positions) > _FEW_POSITIONS and is_costly:
        size = 1 + int(_MOVES_IN_A_SAMPLE * referee.budget / counts.mean())
        rng = np.random.default_rng(0)
        sample = rng.choice(positions, min(size, _FEW_POSITIONS), replace=False)
        if next(_unusual_rewards(referee, sample), None) is None:
            return graph.rewards
    last_rewards = graph.rewards.copy()
    for position, rewards in _unusual_rewards(referee, positions):
        last_rewards[graph.moves_of(position)] = rewards
    return last_rewards


def _unusual_rewards(
    referee: Referee, positions: np.ndarray
) -> Iterator[tuple[int, np.ndarray]]:
    """Yields each position whose last rewards are not the graph's, with those."""
    graph = referee.model.graph
    for visit in paths.last_states(referee.model, referee.initial, positions):
        referee.check_actions(visit)
        owners, chances, returns = zip(*_last_endings(referee, visit), strict=True)
        after = moves.checked_returns(np.array(returns, float))
        earned = (after - visit.state.returns()).T * chances
        rewards = np.array([np.bincount(owners, own) for own in earned]).T
        change = rewards - graph.rewards[graph.moves_of(visit.position)]
        if np.abs(change).max() > 1e-14 * np.abs(after).max():
            yield visit.position, rewards


def _last_endings(
    referee: Referee, visit: Visit
) -> Iterator[tuple[int, float, list[float]]]:
    """Yields the move, the probability and the returns of each way to end the game."""
    actions = referee.model.actions[visit.position]
    for move, child in enumerate(moves.all_played(visit.state, actions)):
        for chance, end, mover in moves.endings(child):
            if mover != TERMINAL:
                raise referee.differs(visit, move, "goes on past the time-out")
            yield move, chance, end.returns()
