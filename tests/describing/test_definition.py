"""A view's figures against sums over all pure profiles, for each kind of device."""

import collections
import functools
import math
from typing import NamedTuple

import numpy as np
import pytest
from definitions import Enumerated
from open_games import open_game
from random_games import random_device, random_game
from random_plans import random_plan

import efcce_spiel as es
from efcce_spiel.describing.page_tree import PageTree, Texts
from efcce_spiel.devices import correlation_plan
from efcce_spiel.games import CHANCE

KINDS = ["listed", "plan", "sampled"]
every_case = pytest.mark.parametrize(
    ("kind", "seed"), [(kind, seed) for kind in KINDS for seed in range(9)]
)
near = functools.partial(pytest.approx, abs=1e-7)


class Node(NamedTuple):
    state: object
    movers: tuple  # Of each move of the history.
    moves: tuple  # (key, action) of each.
    chance: float


class Truth:
    def __init__(self, game, device):
        self.game, self.device, self.brute = game, device, Enumerated(game)
        self.joint = self.brute.distribution(device)
        self.nodes = list(self._below(Node(game.new_initial_state(), (), (), 1.0)))
        self.turns = [node for node in self.nodes if node.state.current_player() >= 0]

    def _below(self, node):
        yield node
        state, player = node.state, node.state.current_player()
        odds = dict(state.chance_outcomes()) if state.is_chance_node() else {}
        for action in [] if state.is_terminal() else state.legal_actions():
            move = state.information_state_string() if player >= 0 else "", action
            paths = (*node.movers, player), (*node.moves, move)
            chance = node.chance * odds.get(action, 1.0)
            yield from self._below(Node(state.child(action), *paths, chance))

    def mass(self, node, left_at=None, then=None):
        """Returns how likely the moves to a node, and `then`, are all to be advised."""
        pasts = [[] for _ in range(self.game.num_players())]
        for turn, (mover, move) in enumerate(zip(node.movers, node.moves, strict=True)):
            has_left = left_at is not None and turn >= left_at
            if mover >= 0 and not (has_left and mover == node.movers[left_at]):
                pasts[mover].append(move)
        if then is not None:
            key = node.state.information_state_string()
            pasts[node.state.current_player()].append((key, then))
        return self.brute.advised(self.joint, pasts)

    def advice(self, node, left_at):
        total, actions = self.mass(node, left_at), node.state.legal_actions()
        return {a: self.mass(node, left_at, a) / total for a in actions}

    def played(self):
        """Returns how likely each action of each (player, key) is to be played."""
        masses = collections.defaultdict(collections.Counter)
        for node in self.turns:
            infoset = node.state.current_player(), node.state.information_state_string()
            for action in node.state.legal_actions():
                masses[infoset][action] += node.chance * self.mass(node, then=action)
        return masses

    def outcomes(self):
        leaves = [node for node in self.nodes if node.state.is_terminal()]
        return {
            tuple(n.state.history()): (
                n.chance * self.mass(n),
                tuple(n.state.returns()),
            )
            for n in leaves
        }


@functools.cache
def truth_of(kind, seed):
    if kind == "plan":
        return Truth(game := open_game(200 + seed), random_plan(game, seed))
    game = random_game(200 + seed, 1 + (seed + 1) % 3, most_strategies=600)
    if kind == "listed":
        return Truth(
            game, random_device(game, np.random.default_rng(seed), 3 - seed // 9)
        )
    solver = es.MonteCarloEFCCESolver(game, seed=seed)
    solver.solve(iterations=5)
    return Truth(game, solver.correlation_device())


def view_of(truth):
    return es.describe(truth.game, truth.device, seconds=0.2)


@every_case
def test_reach_advice_and_gain(kind, seed):
    truth = truth_of(kind, seed)
    rows, played = view_of(truth).strategy(), truth.played()
    gains = truth.brute.gains_by_infoset(truth.joint)
    form, players = es.SequenceForm(truth.game), range(truth.game.num_players())
    listed = [(p, infoset.key) for p in players for infoset in form.infosets(p)]
    assert [row[:2] for row in rows] == listed
    for row in rows:
        masses = played[row.player, row.infoset]
        assert row.reach == near(masses.total())
        assert row.gain == near(gains[row.player, row.infoset])
        expected = dict(masses) if row.reach else {}
        assert {a: p * row.reach for a, p in row.advice.items()} == near(expected)
    gap = es.evaluate(truth.game, truth.device).efcce_gap
    assert max(0, *(row.gain for row in rows)) == gap


@every_case
def test_outcomes(kind, seed):
    truth = truth_of(kind, seed)
    view, expected = view_of(truth), truth.outcomes()
    outcomes = view.outcomes(10**9)
    assert sum(outcome.probability for outcome in outcomes) == near(1)
    for probability, history, moves, payoffs in outcomes:
        assert probability > 0 and (near(probability), payoffs) == expected[history]
        assert moves == tuple(f"a{action}" for action in history)
    assert outcomes == sorted(outcomes, key=lambda outcome: -outcome.probability)
    assert view.outcomes(2) == outcomes[:2] and view.outcomes(0) == []


def check_advice(truth, view, least):
    """Asks at every turn, for every `left_at`. Returns how often each case came up."""
    cases = collections.Counter()
    for node in truth.turns:
        history, mover = node.state.history(), node.state.current_player()
        for left_at in (None, *range(len(history))):
            leaver = None if left_at is None else node.movers[left_at]
            mass = leaver == CHANCE or truth.mass(node, left_at)
            if leaver in (CHANCE, mover) or mass == 0:
                causes = "never advised|is chance's|gets no more advice"
                if mass or not least:
                    with pytest.raises(ValueError, match=causes):
                        view.advice(history, left_at)
                    cases["refused"] += 1
            elif mass > least:
                expected = truth.advice(node, left_at)
                assert view.advice(history, left_at) == near(expected, abs=1e-6)
                cases["obeying" if left_at is None else "left"] += 1
                cases["threat"] += truth.mass(node) == 0
    return cases


@pytest.mark.parametrize("kind", [*KINDS, "unwalked"])
def test_advice_after_every_history(kind, monkeypatch):
    if kind == "unwalked":
        monkeypatch.setattr("efcce_spiel.devices.sampled._WALK_SECONDS", -1)
    cases = collections.Counter()
    for seed in range(24 if kind == "listed" else 9):
        truth = truth_of("sampled" if kind == "unwalked" else kind, seed)
        view = view_of(truth)
        assert view.is_estimate == (kind == "unwalked")
        # The truth lists a plan's components, which leaves out the least likely.
        cases += check_advice(truth, view, least=1e-3 if kind == "plan" else 0)
    assert min(cases[case] for case in ("obeying", "left", "refused")) > 30
    assert cases["threat"] > 10 or kind != "listed"


def test_a_plan_is_not_listed(monkeypatch, tmp_path):
    device = random_plan(game := open_game(3, 6, math.inf), 0)
    monkeypatch.delattr(correlation_plan, "peel")
    view = es.describe(game, device)
    view.save(tmp_path / "page.html")
    assert "a correlation plan" in str(view)


@pytest.mark.parametrize("seed", range(9))
def test_estimates_are_within_their_errors(seed, monkeypatch):
    monkeypatch.setattr("efcce_spiel.devices.sampled._WALK_SECONDS", -1)
    truth = truth_of("sampled", seed)
    view, played, expected = view_of(truth), truth.played(), truth.outcomes()
    for probability, history, _, payoffs in view.outcomes(10**9):
        assert abs(probability - expected[history][0]) <= probability.error < 0.3
        assert payoffs == expected[history][1]
    for player, key, reach, advice, gain in view.strategy():
        masses = played[player, key]
        assert abs(reach - masses.total()) <= reach.error + 1e-12 and math.isnan(gain)
        for action, share in advice.items():
            assert abs(share - masses[action] / masses.total()) <= share.error + 1e-7
    likely = {infoset for infoset, masses in played.items() if masses.total() > 0.1}
    assert likely <= {row[:2] for row in view.strategy()}


def payoff_below(source, position, player, left_at):
    """Follows the advice, or the moves that the page marks as best."""
    odds = position.odds
    if left_at is not None and position.player == player:
        odds = np.eye(len(odds))[source.best_move(left_at, position)]
    moves = [(index, share) for index, share in enumerate(odds) if share]
    return sum(s * payoff_after(source, position, i, player, left_at) for i, s in moves)


def payoff_after(source, position, index, player, left_at):
    if (payoffs := position.payoffs_after(index)) is not None:
        return payoffs[player]
    child = position.after(index, left_at is None or position.player != player)
    return payoff_below(source, child, player, left_at)


@every_case
def test_prospects_are_what_play_earns(kind, seed):
    truth = truth_of(kind, seed)
    view = view_of(truth)
    source, earned, found = view._source, collections.defaultdict(float), {}
    for node in truth.turns:
        if (weight := node.chance * truth.mass(node)) < 1e-9:
            continue
        at = source.root()
        for action in node.state.history():
            at = at.after(at.actions.index(action), True)
        values = [payoff_below(source, at, at.player, None)]
        values += [
            payoff_after(source, at, i, at.player, at) for i in range(len(at.odds))
        ]
        earned[at.player, at.key] += weight * np.array(values)
        found[at.player, at.key] = source.prospects(at)
    for row in view.strategy():
        if row[:2] in found:
            obeying, leaving, _ = found[row[:2]]
            assert row.reach * np.array([obeying, *leaving]) == near(earned[row[:2]])
            assert row.reach * (max(leaving) - obeying) == near(row.gain)


@every_case
def test_the_tree_of_a_page_has_the_advice(kind, seed):
    view, texts = view_of(truth_of(kind, seed)), Texts()
    tree = PageTree(view._source, texts, 10**9)
    strings, seen = list(texts), set()

    def check(index, history, left_at, deviator):
        seen.add(index)
        player, _, names, labels, children, _, _, *rest = tree.nodes[index]
        assert bool(rest) == (left_at is None and player != CHANCE)
        actions = [int(name[1:]) for name in strings[names]]
        if player not in (CHANCE, deviator):
            advice = view.advice(history, left_at)
            shown = [float(label.strip("<>%")) / 100 for label in strings[labels]]
            assert shown == near([advice[action] for action in actions], abs=1e-3)
            assert [c is not None for c in children] == [
                p >= 1e-4 for p in advice.values()
            ]
        if rest and rest[1] is not None:  # A gain at the node is on a branch too.
            _, best, _, *leaving = strings[rest[1]]
            gaining = [c for c, x in zip(rest[0], leaving, strict=True) if "more" in x]
            assert None not in gaining and bool(gaining) == ("more" in best)
        ways = [(children, left_at, deviator), (rest and rest[0], len(history), player)]
        for nodes, *leaving in ways:
            for action, child in zip(actions, nodes, strict=False):
                if child is not None and child > 0:
                    check(child, [*history, action], *leaving)

    check(0, [], None, None)
    assert len(seen) == len(tree.nodes)
    assert tree.is_whole and tree.share == near(1, abs=2e-3)
