"""A short, slow evaluator of the EFCCE gap, to read and to check the fast one with.

It shares no code with the rest of the package, and works on `pyspiel.State`s.
"""

import collections
from typing import Any

import pyspiel
from open_spiel.python.algorithms.get_all_states import get_all_states

# One player's past: the (infoset, action) pairs of their moves so far.
_Sequence = tuple[tuple[str, int], ...]


def efcce_gap(game: Any, device: Any) -> float:
    """Returns the most that a player gains by a blind causal deviation, or 0.

    Args:
      game: A small game with perfect recall and information-state strings, its
        OpenSpiel string, or its `SequenceForm`.
      device: (weight, joint policy) pairs, a `CorrelationDevice`, or one policy.

    Example:
      >>> import efcce_spiel as es
      >>> from open_spiel.python.policy import UniformRandomPolicy
      >>> game = es.load_game("kuhn_poker")
      >>> round(es.reference.efcce_gap(game, UniformRandomPolicy(game)), 6)
      0.25
    """
    if not isinstance(game, pyspiel.Game):
        game = pyspiel.load_game(game) if isinstance(game, str) else game.game
    if game.get_type().dynamics == pyspiel.GameType.Dynamics.SIMULTANEOUS:
        game = pyspiel.convert_to_turn_based(game)
    if not game.get_type().provides_information_state_string:
        raise ValueError(
            "The reference evaluator needs information-state strings. For this game, "
            "use efcce_spiel.evaluate."
        )
    device = (
        [(1.0, device)] if hasattr(device, "action_probabilities") else list(device)
    )
    weights = [weight for weight, _ in device]
    if not (abs(sum(weights) - 1) <= 1e-6 and min(weights) >= 0):
        raise ValueError(f"Weights must not be negative, and must sum to 1: {weights}.")
    states = get_all_states(game, include_chance_states=True, to_string=_history)
    return max(_best_gain(states, device, p) for p in range(game.num_players()))


def _history(state: pyspiel.State) -> tuple[int, ...]:
    return tuple(type(state).history(state))  # A state's attribute may hide the method.


def _best_gain(states: dict[Any, pyspiel.State], device: Any, player: int) -> float:
    # What a trigger earns at the leaves that end each sequence, if it plays there.
    deviating: dict[tuple[str, _Sequence], float] = collections.defaultdict(float)
    # What obeying earns at all leaves below a trigger.
    obeying: dict[str, float] = collections.defaultdict(float)
    # The infosets that directly follow a sequence, each with its legal actions.
    following: dict[_Sequence, dict[str, list[int]]] = collections.defaultdict(dict)

    for weight, policy in device:
        # The player's sequence, their reach after each prefix of it, others' reach.
        paths: dict[Any, tuple[_Sequence, tuple[float, ...], float]]
        paths = {(): ((), (1.0,), weight)}
        for history, state in states.items():  # Parents come before children.
            sequence, reaches, others = paths[history]
            if state.is_terminal():
                payoff = others * state.returns()[player]
                for (trigger, _), reach in zip(sequence, reaches, strict=False):
                    deviating[trigger, sequence] += reach * payoff
                    obeying[trigger] += reaches[-1] * payoff
                continue
            is_own = state.current_player() == player
            infoset = state.information_state_string(player) if is_own else ""
            if is_own:
                following[sequence][infoset] = state.legal_actions()
            for action, probability in _moves(state, policy):
                longer = (
                    (*sequence, (infoset, action)),
                    (*reaches, reaches[-1] * probability),
                )
                paths[(*history, action)] = (
                    (*longer, others)
                    if is_own
                    else (sequence, reaches, others * probability)
                )

    def best_value(trigger: str, parent: _Sequence, infoset: str) -> float:
        """Returns what the trigger's best continuation earns from `infoset` on."""
        sequences = [
            (*parent, (infoset, action)) for action in following[parent][infoset]
        ]
        return max(
            deviating[trigger, sequence]
            + sum(best_value(trigger, sequence, later) for later in following[sequence])
            for sequence in sequences
        )

    triggers = [(key, parent) for parent, keys in following.items() for key in keys]
    if len(dict(triggers)) < len(triggers):
        raise ValueError(
            f"Player {player} has imperfect recall, so the gap is undefined."
        )
    return max(
        [0.0]
        + [best_value(key, parent, key) - obeying[key] for key, parent in triggers]
    )


def _moves(state: pyspiel.State, policy: Any) -> list[tuple[int, float]]:
    if state.is_chance_node():
        return state.chance_outcomes()
    probabilities = policy.action_probabilities(state)
    moves = [
        (action, probabilities.get(action, 0.0)) for action in state.legal_actions()
    ]
    if not (
        abs(sum(p for _, p in moves) - 1) <= 1e-6 and min(p for _, p in moves) >= -1e-12
    ):
        raise ValueError(
            f"The policy at {state.information_state_string()!r} is {probabilities}, "
            "which is not a distribution over the legal actions."
        )
    return moves
