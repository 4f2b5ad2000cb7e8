"""The compiled dynamics against a plain version: one object for each trigger."""

import numpy as np
import pytest
from conftest import form_of
from test_learning import below

import efcce_spiel as es


def snapped(values):
    return np.where(np.abs(values) > 1e-13, values, 0.0)


class Matcher:
    def __init__(self, size, predictive):
        self.regrets, self.predictive = np.zeros(size), predictive
        self.choice = np.full(size, 1 / size)

    def observe(self, utilities):
        latest = snapped(utilities - utilities @ self.choice)
        self.regrets = scores = snapped(self.regrets + latest)
        if self.predictive:
            self.regrets = np.maximum(self.regrets, 0)
            scores = snapped(self.regrets + latest)
        scores = np.maximum(scores, 0) if scores.max() > 0 else np.ones(len(scores))
        self.choice = scores / scores.sum()


class Trigger:
    """CFR on a subtree, and the matrix of the deviation that it proposes."""

    def __init__(self, infosets, root, firing, replaced, predictive):
        subtree = below(infosets, root.sequences)
        self.infosets = [i for i in infosets if i.sequences[0] in subtree]
        self.matchers = [Matcher(len(i.sequences), predictive) for i in self.infosets]
        self.firing, self.replaced = firing, below(infosets, replaced)

    def matrix(self, size):
        continuation = np.zeros(size)
        for k, infoset in enumerate(self.infosets):
            reach = continuation[infoset.parent_sequence] if k else 1
            continuation[list(infoset.sequences)] = reach * self.matchers[k].choice
        matrix = np.eye(size)
        matrix[self.replaced, self.replaced] = 0
        matrix[:, self.firing] += continuation
        return matrix

    def observe(self, plan, utility):
        values = plan[self.firing] * utility
        for infoset, matcher in zip(
            self.infosets[::-1], self.matchers[::-1], strict=True
        ):
            own = values[list(infoset.sequences)]
            values[infoset.parent_sequence] += own @ matcher.choice
            matcher.observe(own)


def triggers_of(infosets, informed, predictive):
    for root in infosets:
        if informed:
            yield from (
                Trigger(infosets, root, s, [s], predictive) for s in root.sequences
            )
        else:
            yield Trigger(
                infosets, root, root.parent_sequence, root.sequences, predictive
            )


@pytest.mark.parametrize("variant", ["paper", "predictive"])
@pytest.mark.parametrize("cls", [es.EFCCESolver, es.EFCESolver])
@pytest.mark.parametrize("name", ["kuhn_poker(players=3)", "sheriff(num_rounds=2)"])
def test_each_strategy_is_a_fixed_point_of_the_plain_deviation(name, cls, variant):
    form, predictive = form_of(name), variant == "predictive"
    solver = cls(form, variant=variant)
    infosets = [form.infosets(p) for p in range(len(form.num_infosets))]
    triggers = [
        list(triggers_of(own, cls is es.EFCESolver, predictive)) for own in infosets
    ]
    mixers = [Matcher(len(own), predictive) for own in triggers]
    for _ in range(12):
        policy, plans = (
            solver.current_policy(),
            [np.ones(n) for n in form.num_sequences],
        )
        for plan, own in zip(plans, infosets, strict=True):
            for i in own:
                local = policy.policy_for_key(i.key)[list(i.actions)]
                plan[list(i.sequences)] = plan[i.parent_sequence] * local
        players = zip(plans, form.utility_vectors(plans), triggers, mixers, strict=True)
        for plan, utility, own, mixer in players:
            images = np.array([trigger.matrix(len(plan)) @ plan for trigger in own])
            np.testing.assert_allclose(mixer.choice @ images, plan, rtol=0, atol=1e-9)
            mixer.observe(images @ utility)
            for trigger in own:
                trigger.observe(plan, utility)
        solver.iteration()
