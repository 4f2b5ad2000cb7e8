"""The learners against the paper's matrices, and its bound."""

import numpy as np
import pytest
from conftest import KNOWN, form_of
from random_games import random_game, scaled

import efcce_spiel as es
from efcce_spiel.learning.fixed_point import fixed_point
from efcce_spiel.learning.state import new_learners
from efcce_spiel.sequence_form.triggers import identify_pairs


def below(infosets, roots):
    """Returns `roots` and all sequences under them."""
    found = list(roots)
    for infoset in infosets:
        if infoset.parent_sequence in found:
            found += infoset.sequences
    return found


def random_continuation(infosets, trigger, size, rng):
    """Returns a strategy for the trigger's subtree, as (behaviour, sequence form)."""
    behaviour, plan = np.zeros((2, size))
    for infoset in infosets:
        scores = rng.random(len(infoset.sequences))
        scores *= (rng.random(len(scores)) < 0.5) | (scores == scores.max())
        own = list(infoset.sequences)
        behaviour[own] = scores / scores.sum()
        reach = 1 if infoset is trigger else plan[infoset.parent_sequence]
        plan[own] = reach * behaviour[own]
    return behaviour, plan


@pytest.mark.parametrize("concept", ["efcce", "efce"])
@pytest.mark.parametrize("share_of_zeros", [0, 0.5, 0.9])
@pytest.mark.parametrize("seed", range(12))
def test_fixed_point(seed, share_of_zeros, concept):
    rng, form = np.random.default_rng(seed), es.SequenceForm(random_game(seed, depth=5))
    model, player = form._model, int(np.argmax(form.num_infosets))
    forest, learners = model.forest(concept), new_learners(model, concept, "paper")
    infosets, order = form.infosets(player), model.natural_order(player)
    natural = {sequence: index for index, sequence in enumerate(order)}
    pair_triggers, pair_sequences = identify_pairs(model.treeplex, forest)
    triggers = range(*forest.triggers.first[player : player + 2])
    weights = rng.random(len(triggers)) * 10.0 ** rng.integers(-9, 1, len(triggers))
    weights *= (rng.random(len(weights)) >= share_of_zeros) | (weights == weights.max())
    weights /= weights.sum()

    phi = np.zeros((len(order), len(order)))
    for trigger, weight in zip(triggers, weights, strict=True):
        pairs = np.flatnonzero(pair_triggers == trigger)[1:]
        sequences = [natural[sequence] for sequence in pair_sequences[pairs]]
        infoset = next(i for i in infosets if min(sequences) in i.sequences)
        assert sorted(sequences) == sorted(below(infosets, infoset.sequences))
        behaviour, continuation = random_continuation(
            infosets, infoset, len(order), rng
        )
        learners.trigger_weights.choices[trigger] = weight
        learners.continuations.choices[pairs] = behaviour[sequences]
        if concept == "efcce":
            firing, replaced = infoset.parent_sequence, sequences
        else:
            firing = natural[forest.triggers.sequences[trigger]]
            replaced = below(infosets, [firing])
        matrix = np.eye(len(order))
        matrix[replaced, replaced] = 0
        matrix[:, firing] += continuation
        phi += weight * matrix

    fixed_point(model.treeplex, forest, player, learners, learners.rates)
    plan = learners.plan[order]
    assert plan[0] == 1 and plan.min() >= 0
    for infoset in infosets:
        total = plan[list(infoset.sequences)].sum()
        assert total == pytest.approx(plan[infoset.parent_sequence], abs=1e-14)
    np.testing.assert_allclose(phi @ plan, plan, rtol=0, atol=1e-14)


@pytest.mark.parametrize("name", KNOWN["paper_variant"])
def test_paper_variant_follows_exact_arithmetic(name):
    solver = es.EFCCESolver(form_of(name), variant="paper")
    for count, gap in KNOWN["paper_variant"][name].items():
        solver.solve(iterations=int(count) - solver.num_iterations)
        assert solver.gap() == pytest.approx(gap, abs=1e-9)


@pytest.mark.parametrize("variant", ["paper", "predictive"])
@pytest.mark.parametrize("name", [*KNOWN["paper_variant"], "paper_battleship"])
def test_the_units_of_payoff_change_nothing(name, variant):
    form = form_of(name)
    expected = es.EFCCESolver(form, variant=variant).solve(iterations=10).gap
    for factor in (1.1, 1e-7, 3e8):
        solver = es.EFCCESolver(scaled(form.game, factor), variant=variant)
        assert solver.solve(iterations=10).gap / factor == pytest.approx(
            expected, rel=1e-9
        )


def best_value(infosets, infoset, utility):
    return max(
        utility[sequence]
        + sum(
            best_value(infosets, i, utility)
            for i in infosets
            if i.parent_sequence == sequence
        )
        for sequence in infoset.sequences
    )


@pytest.mark.parametrize("seed", range(6))
def test_lone_learner_keeps_within_theorem_2(seed):
    """The adversary pays for all that the learner did not play, and favours a few."""
    form = es.SequenceForm(random_game(seed, num_players=1, depth=3))
    infosets, (size,) = form.infosets(0), form.num_sequences
    learner = es.EFCCELearner(form, 0, variant="paper")
    favour = np.random.default_rng(seed).random(size)
    roots = [infoset for infoset in infosets if infoset.parent_sequence == 0]
    plans, utilities = [], []
    for _ in range(20_000):
        plans.append(learner.next_strategy())
        utilities.append((1 - plans[-1]) * favour)
        learner.observe_utility(utilities[-1])
    utility_range = sum(best_value(infosets, root, favour) for root in roots)

    def regret(plans, utilities):
        return max(
            best_value(infosets, i, plans[:, i.parent_sequence] @ utilities)
            - (plans * utilities)[:, below(infosets, i.sequences)].sum()
            for i in infosets
        )

    plans, utilities = np.array(plans), np.array(utilities)
    for rounds in (10, 1000, 20_000):
        bound = 2 * utility_range * size * np.sqrt(rounds)
        assert regret(plans[:rounds], utilities[:rounds]) <= bound
    # The bound is loose. With U in place of 2 U |sequences| a learner that never
    # moves breaks it, and ours does not.
    tight = utility_range * np.sqrt(len(plans))
    stuck = np.tile(np.floor(plans[0]), (len(plans), 1))
    stuck[:, 0] = 1
    assert regret(plans, utilities) <= tight < regret(stuck, (1 - stuck) * favour)


def test_lone_learners_in_self_play_are_the_solver():
    form = form_of("kuhn_poker(players=3)")
    solver = es.EFCCESolver(form, variant="paper")
    learners = [es.EFCCELearner(form, player, variant="paper") for player in range(3)]
    for _ in range(30):
        solver.iteration()
        vectors = form.utility_vectors(
            [learner.next_strategy() for learner in learners]
        )
        for learner, vector in zip(learners, vectors, strict=True):
            learner.observe_utility(vector)
    for player, learner in enumerate(learners):
        for infoset in form.infosets(player):
            plan = learner.next_strategy()
            local = solver.current_policy().policy_for_key(infoset.key)
            expected = plan[infoset.parent_sequence] * local
            assert plan[list(infoset.sequences)].tolist() == expected.tolist()


def test_learner_refuses_bad_input():
    form = form_of("kuhn_poker")
    learner = es.EFCCELearner(form, 1)
    with pytest.raises(ValueError, match=r"shape \(13,\)"):
        learner.observe_utility(np.zeros(12))
    with pytest.raises(ValueError, match="finite"):
        learner.observe_utility(np.full(13, np.nan))
    with pytest.raises(ValueError, match="no player 2"):
        es.EFCCELearner(form, 2)
    with pytest.raises(ValueError, match="not sequence-form strategies"):
        form.utility_vectors([np.ones(13), np.ones(13)])
