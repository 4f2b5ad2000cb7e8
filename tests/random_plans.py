"""Random devices that hold a correlation plan."""

import numpy as np
import pytest

import efcce_spiel as es
from efcce_spiel.devices.device import device_of
from efcce_spiel.optimal.goal import Candidate, Goal
from efcce_spiel.optimal.optimiser import Optimiser
from efcce_spiel.optimal.self_play.extension import extend, normalise
from efcce_spiel.optimal.self_play.mediation import multiply
from efcce_spiel.optimal.standing import Standing
from efcce_spiel.sequence_form.correlation import largest_imbalance
from efcce_spiel.sequence_form.form import model_of


def random_plan(game, seed, concept="efcce"):
    """Returns a device far from equilibrium, whose advice is strongly correlated."""
    optimiser = Optimiser(model_of(game), concept)
    mediation = optimiser._on_plans
    steps, payoffs = mediation.mediator, np.empty(2)
    point = np.random.default_rng(seed).random(steps.first_output[-1]) ** 4
    normalise(steps, point)
    extend(steps, point, point)
    multiply(mediation.payoffs, point, payoffs)
    goal = Goal(optimiser.scale, np.ones(2), None)
    standing = Standing(optimiser._problem, goal, np.inf, None)
    held = mediation.realise(point, Candidate(payoffs, payoffs), standing).held()
    assert largest_imbalance(held._layout, held._correlation) < 1e-12
    device = device_of(held)
    values = payoffs * optimiser.scale.units + optimiser.scale.offsets
    assert es.evaluate(device.form, device).values == pytest.approx(values)
    return device
