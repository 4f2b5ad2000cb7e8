"""The sampled utility vector and the growing learner, against plain definitions."""

import collections

import numpy as np
import pytest
from coin_game import variant
from random_games import NestedGame, leaf, move, random_game

import efcce_spiel as es
from efcce_spiel.adapter.handle import GameHandle
from efcce_spiel.learning.regret_matching import Rule
from efcce_spiel.sampling.estimating.sources import source_of
from efcce_spiel.sampling.estimating.surveys import Surveyor
from efcce_spiel.sampling.learning.components import Components
from efcce_spiel.sampling.learning.epochs import SampledRun, SamplingSettings
from efcce_spiel.sampling.learning.learner import GrowingLearner
from efcce_spiel.sampling.learning.pace import Pace
from efcce_spiel.sampling.learning.utilities import Batch, UtilitySampler
from efcce_spiel.sequence_form.hashing import infoset_hash
from efcce_spiel.sequence_form.infoset_table import (
    DESCRIPTION,
    InfosetTable,
    to_behaviours,
)
from efcce_spiel.support.text import hash_of


def describe(form):
    """Returns a description of each infoset, and its (player, `Infoset`)."""
    rows, infosets = [], []
    for player in range(len(form.num_infosets)):
        parents = {0: (0, 0)}
        for infoset in form.infosets(player):
            own = infoset_hash(player, infoset.key)
            parents |= {s: (own, a) for a, s in enumerate(infoset.sequences)}
            above, action = parents[infoset.parent_sequence]
            rows.append(
                (
                    own,
                    above,
                    hash_of(str(infoset.actions)),
                    action,
                    len(infoset.actions),
                    player,
                )
            )
            infosets.append((player, infoset))
    return np.array(rows, DESCRIPTION), infosets


def columns(form, table):
    """For each player, where their sequences are in the table; -1 if they are not."""
    result = [np.full(size, -1) for size in form.num_sequences]
    described, infosets = describe(form)
    for first, (player, infoset) in zip(
        table.first_sequences(described), infosets, strict=True
    ):
        if first >= 0:
            result[player][list(infoset.sequences)] = first + np.arange(
                len(infoset.actions)
            )
    for player, own in enumerate(result):
        own[0] = player
    return result


@pytest.mark.parametrize("width", [1, 2, 3.5, 1e9])
@pytest.mark.parametrize("seed", range(6))
def test_the_utility_vector_is_unbiased(seed, width):
    """With a width of 1 it is outcome sampling. Odd seeds leave infosets out."""
    game, rng = random_game(seed), np.random.default_rng(seed)
    form, table = es.SequenceForm(game), InfosetTable(game.num_players())
    described = describe(form)[0]
    table.add(described[rng.random(len(described)) < (0.7 if seed % 2 else 1)])
    scores = rng.random(table.num_sequences) * (rng.random(table.num_sequences) < 0.7)
    behaviour, places = to_behaviours(table, scores[None])[0], columns(form, table)

    plans = [np.ones(size) for size in form.num_sequences]
    for player, infoset in describe(form)[1]:
        for sequence in infoset.sequences:
            place = places[player][sequence]
            odds = behaviour[place] if place >= 0 else 1 / len(infoset.actions)
            plans[player][sequence] = plans[player][infoset.parent_sequence] * odds
    exact = np.zeros(table.num_sequences)
    for player, vector in enumerate(form.utility_vectors(plans)):
        for infoset in reversed(form.infosets(player)):
            if places[player][infoset.sequences[0]] < 0:
                vector[infoset.parent_sequence] += vector[
                    list(infoset.sequences)
                ].mean()
        exact[places[player][places[player] >= 0]] = vector[places[player] >= 0]

    sampler, means = (
        UtilitySampler(GameHandle(game), 1e8),
        np.zeros((60, len(exact))),
    )
    for epoch, mean in enumerate(means):
        batch = Batch(epoch, 4000, width, 10**9, tries_new=False)
        sample = sampler.sample(table, behaviour, batch, np.inf)
        mean[sample.sequences] = sample.sums / sample.traversals
    assert (
        sample.narrowings > 0 if width == 1 else sample.narrowings == 0 or width < 1e9
    )
    errors = means.std(axis=0) / np.sqrt(len(means))
    assert np.all(np.abs(means.mean(axis=0) - exact) <= 5 * errors + 2e-3)
    assert errors.max() < 0.05 * np.abs(exact).max()


@pytest.mark.parametrize("seed", range(4))
def test_an_epoch_learns_at_the_infosets_that_it_discovers(seed, monkeypatch):
    """Odd seeds start with some of the infosets, and even ones with none."""
    game, rng = random_game(seed), np.random.default_rng(seed)
    form, seen = es.SequenceForm(game), []
    sampler = UtilitySampler(GameHandle(game), 10**9)
    run = SampledRun(sampler, SamplingSettings(seed, 1, 10**9, 4))
    described = describe(form)[0]
    run.table.add(described[rng.random(len(described)) < seed % 2 / 2])
    run.grow()
    run.learner.next_strategy()
    run.pace = Pace(width=1e9, steps=0.2)  # 20,000 traversals in an epoch.
    monkeypatch.setattr("efcce_spiel.sampling.learning.pace._RUNAWAY", 10**6)
    run.learner.observe_utility = lambda utility, *_: seen.append(utility)
    run.epoch(np.inf)

    plans = [np.ones(size) for size in form.num_sequences]
    for player, infoset in describe(form)[1]:
        share = plans[player][infoset.parent_sequence] / len(infoset.actions)
        plans[player][list(infoset.sequences)] = share
    vectors = form.utility_vectors(plans)
    largest = max(np.abs(vector).max() for vector in vectors)
    for exact, places in zip(vectors, columns(form, run.table), strict=True):
        ours = np.where(places >= 0, seen[0][places], 0.0)
        assert ours == pytest.approx(exact, abs=0.02 * largest)


class PlainLearner:
    """Algorithms 1 to 3 on dicts, with fading regrets, for all of a player's tree."""

    def __init__(self, infosets, size, keep):
        self.infosets, self.size, self.keep = infosets, size, keep
        self.below = {}  # For each trigger, its subtree's infosets, parents first.
        for trigger in infosets:
            reached, self.below[trigger] = set(), []
            for infoset in infosets:
                if infoset is trigger or infoset.parent_sequence in reached:
                    self.below[trigger].append(infoset)
                    reached |= set(infoset.sequences)
        self.regrets = collections.defaultdict(float)

    def matched(self, keys):
        regrets = np.array([max(self.regrets[key], 0) for key in keys])
        return (
            regrets / regrets.sum() if regrets.sum() else np.ones(len(keys)) / len(keys)
        )

    def continuation(self, trigger):
        q = np.zeros(self.size)
        for infoset in self.below[trigger]:
            reach = 1 if infoset is trigger else q[infoset.parent_sequence]
            keys = [(trigger, sequence) for sequence in infoset.sequences]
            q[list(infoset.sequences)] = reach * self.matched(keys)
        return q

    def next_strategy(self):
        weights = dict(zip(self.infosets, self.matched(self.infosets), strict=True))
        x = self.x = np.ones(self.size)
        for infoset in self.infosets:
            own = list(infoset.sequences)
            above = [t for t in self.infosets if infoset in self.below[t]]
            total = sum(weights[t] for t in above)
            flows = (
                weights[t] * x[t.parent_sequence] * self.continuation(t) for t in above
            )
            x[own] = (
                sum(flows)[own] / total
                if total
                else x[infoset.parent_sequence] * self.continuation(infoset)[own]
            )
        return x

    def observe_utility(self, utility):
        for trigger, below in self.below.items():
            firing, q = self.x[trigger.parent_sequence], self.continuation(trigger)
            subtree = [s for infoset in below for s in infoset.sequences]
            self.add(trigger, firing * q @ utility - self.x[subtree] @ utility[subtree])
            values = firing * utility
            for infoset in reversed(below):
                keys = [(trigger, sequence) for sequence in infoset.sequences]
                expected = self.matched(keys) @ values[list(infoset.sequences)]
                for key in keys:
                    self.add(key, values[key[1]] - expected)
                values[infoset.parent_sequence] += expected

    def add(self, key, regret):
        total = self.regrets[key] + regret
        self.regrets[key] = total if total > 1e-11 else self.keep * min(total, 0)


@pytest.mark.parametrize("seed", range(9))
def test_the_growing_learner_is_the_papers(seed):
    """Each infoset joins the table just before its first utility that is not 0."""
    form, rng = es.SequenceForm(random_game(seed, depth=5)), np.random.default_rng(seed)
    players, described = range(len(form.num_infosets)), describe(form)[0]
    keep = seed % 2 * 0.9  # 0 is regret matching+.
    plain = [
        PlainLearner(form.infosets(p), form.num_sequences[p], keep) for p in players
    ]
    learner = GrowingLearner(table := InfosetTable(len(players)))
    for round_ in range(25):
        table.add(described[rng.random(len(described)) < round_ / 15])
        learner.grow()
        learner.next_strategy()
        utility = np.zeros(table.num_sequences)
        for own, places in zip(plain, columns(form, table), strict=True):
            known = places >= 0
            if own.infosets:
                ours = learner.state.plan[places[known]]
                assert ours == pytest.approx(own.next_strategy()[known], abs=1e-9)
                vector = rng.normal(size=len(known)) * known
                utility[places[known]] = vector[known]
                own.observe_utility(vector)
        learner.observe_utility(utility, utility != 0, (Rule(False, 1.0, keep),) * 2)
    assert table.num_infosets == len(described)


def test_components_keep_the_mean_and_tell_clusters_apart():
    form, rng = es.SequenceForm("kuhn_poker"), np.random.default_rng(0)
    (table := InfosetTable(2)).add(describe(form)[0])
    components = Components(table, 3)
    components.grow()
    centres = rng.random((3, table.num_sequences))
    kinds = rng.integers(3, size=200)
    plans = centres[kinds] + rng.normal(0, 0.01, (200, table.num_sequences))
    for weight, plan in enumerate(plans, 1):
        components.add(plan, weight)
    weights = np.arange(1, 201)
    expected = [np.average(plans[kinds == k], 0, weights[kinds == k]) for k in range(3)]
    found = components.plans[:, : table.num_sequences].tolist()
    order = np.argsort(components.weights[:3])
    totals = np.bincount(kinds, weights)
    assert components.weights[order].tolist() == sorted(totals)
    assert np.array(found)[order] == pytest.approx(
        np.array(expected)[np.argsort(totals)], abs=1e-5
    )


def test_a_conflict_with_the_table_is_found_by_a_fresh_cache():
    narrow, wide = (NestedGame(move(0, "a", *[leaf(1)] * size), 1) for size in (2, 7))
    (table := InfosetTable(1)).add(describe(es.SequenceForm(narrow))[0])
    sampler = UtilitySampler(GameHandle(wide), 1e8)
    with pytest.raises(es.GameError, match="imperfect recall"):
        sampler.sample(table, np.full(3, 0.5, "f4"), Batch(0, 1, 9.0, 99), np.inf)


def test_a_wide_traversal_gives_up_before_it_fills_the_memory():
    game = variant(
        current_player=lambda self: 0,
        _legal_actions=lambda self, player: range(300),
        information_state_string=lambda self, player: str(self.moves),
    )
    surveyor = Surveyor(*source_of(game, {}), (0, 0), 1e8)
    assert surveyor._traverse(1, 1e250, 1, np.inf, 1000) is None
    assert len(surveyor._traverser._visits) < 3000
