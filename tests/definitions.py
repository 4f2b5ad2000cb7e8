"""The paper's definitions by brute force. It uses none of the package's code."""

import functools
import itertools

import numpy as np
from scipy import optimize


class Enumerated:
    """A small game, with all its pure strategies and deviations listed."""

    def __init__(self, game):
        self.num_players = game.num_players()
        self.infosets = [{} for _ in range(self.num_players)]  # key: (past, state)
        self.leaves, self._endings = [], []
        self._walk(game.new_initial_state(), [()] * self.num_players, 1.0)
        self.strategies = [
            self._assignments(p, keys) for p, keys in enumerate(self.infosets)
        ]
        follows = [
            np.array(
                [[self._plays(s, pasts[p]) for pasts, _ in self.leaves] for s in own]
            )
            for p, own in enumerate(self.strategies)
        ]
        axes = "abcd"[: self.num_players]
        formula = ",".join(f"{a}z" for a in axes) + f",zp->{axes}p"
        self._by_profile = functools.partial(np.einsum, formula, *follows)
        self.payoffs = self._by_profile([payoff for _, payoff in self.leaves])

    def means(self, what):
        """Returns (profiles,) a player's payoff, or a function's expectation."""
        if not callable(what):
            return self.payoffs[..., what].ravel()
        return self._by_profile([[p * what(end)] for p, end in self._endings]).ravel()

    def _walk(self, state, pasts, chance):
        if state.is_terminal():
            self.leaves.append((pasts, chance * np.array(state.returns())))
            self._endings.append((chance, state))
        elif state.is_chance_node():
            for action, probability in state.chance_outcomes():
                self._walk(state.child(action), pasts, chance * probability)
        else:
            player, key = state.current_player(), state.information_state_string()
            self.infosets[player][key] = pasts[player], state
            for action in state.legal_actions():
                after = list(pasts)
                after[player] = (*pasts[player], (key, action))
                self._walk(state.child(action), after, chance)

    def _assignments(self, player, keys):
        choices = [self.infosets[player][key][1].legal_actions() for key in keys]
        return [dict(zip(keys, c, strict=True)) for c in itertools.product(*choices)]

    @staticmethod
    def _plays(strategy, past):
        return float(all(strategy[key] == action for key, action in past))

    def _deviations(self, player, concept):
        """Yields (the moves that fire a trigger, the moves that it then plays)."""
        infosets = self.infosets[player]
        if concept == "nfcce":
            yield from (((), strategy) for strategy in self.strategies[player])
            return
        for key, (past, state) in infosets.items():
            below = [k for k, (p, _) in infosets.items() if k == key or key in dict(p)]
            informed = [(*past, (key, action)) for action in state.legal_actions()]
            triggers = informed if concept == "efce" else [past]
            yield from itertools.product(triggers, self._assignments(player, below))

    def gains(self, concept):
        """Returns (deviations, profiles): each one's gain against each pure profile."""
        rows = []
        for player, own in enumerate(self.strategies):
            payoffs = self.payoffs[..., player]
            index = {frozenset(s.items()): k for k, s in enumerate(own)}
            for trigger, continuation in self._deviations(player, concept):
                played = [
                    index[frozenset((s | continuation).items())]
                    if self._plays(s, trigger)
                    else k
                    for k, s in enumerate(own)
                ]
                deviating = payoffs.take(played, axis=player)
                rows.append((deviating - payoffs).ravel())
        return np.array(rows)

    def gains_by_infoset(self, joint):
        """Returns the best EFCCE deviation's gain at each (player, key)."""
        rows, best = iter(self.gains("efcce") @ joint), {}
        for player in range(self.num_players):
            for _, continuation in self._deviations(player, "efcce"):
                trigger = player, next(iter(continuation))
                best[trigger] = max(best.get(trigger, -np.inf), next(rows))
        return best

    def advised(self, joint, pasts):
        """Returns how likely each player's (key, action) pairs are all to be drawn."""
        mass = joint.reshape([len(own) for own in self.strategies])
        for own, past in zip(self.strategies, pasts, strict=True):
            mass = np.tensordot([self._plays(s, past) for s in own], mass, 1)
        return float(mass)

    def distribution(self, device):
        """Returns the probability of each pure profile."""
        total = 0
        for weight, policy in device:
            joint = weight
            for infosets, own in zip(self.infosets, self.strategies, strict=True):
                odds = {
                    k: policy.action_probabilities(s) for k, (_, s) in infosets.items()
                }
                marginal = [np.prod([odds[k][a] for k, a in s.items()]) for s in own]
                joint = np.multiply.outer(joint, marginal)
            total = total + joint
        return total.ravel()

    def gap(self, device, concept):
        return max(0.0, np.max(self.gains(concept) @ self.distribution(device)))

    def values(self, device):
        return self.distribution(device) @ self.payoffs.reshape(-1, self.num_players)

    def optimum(self, weights, concept):
        gains = self.gains(concept)
        result = optimize.linprog(
            -(self.payoffs @ weights).ravel(),
            A_ub=gains,
            b_ub=np.zeros(len(gains)),
            A_eq=np.ones((1, gains.shape[1])),
            b_eq=[1],
        )
        return -result.fun
