"""A kind of device with no tree is one class, and a concept is a row of a table."""

import numpy as np
import pyspiel
import pytest

import efcce_spiel as es
from efcce_spiel.describing.rows import Outcome
from efcce_spiel.describing.source import FigureSource
from efcce_spiel.devices import distribution
from efcce_spiel.devices.device import device_of
from efcce_spiel.evaluation.report import Report
from efcce_spiel.sequence_form.form import model_of
from efcce_spiel.support import archive


@pytest.fixture
def kind(monkeypatch):
    monkeypatch.setattr(distribution, "KINDS", dict(distribution.KINDS))
    monkeypatch.setattr("efcce_spiel.devices.device.KINDS", distribution.KINDS)
    monkeypatch.setitem(archive._FORMATS, "test.nth", (1, "a device", "load"))

    class Nth(distribution.Distribution, FigureSource):
        """Always advises the nth legal move of chess."""

        FORMAT, is_estimate, has_histories = "test.nth", False, False
        player_names, rows, noise = ("White", "Black"), (), (0, 0)
        game = pyspiel.load_game("chess")

        def __init__(self, n):
            super().__init__("chess", 2, "efcce")
            self.n = n

        def summary(self):
            return f"move {self.n}"

        def draw(self, rng):
            return self.n

        def find(self, state, player):
            return tuple(state.legal_actions())

        def advice(self, component, infoset):
            return infoset, np.eye(len(infoset))[component]

        def members(self):
            return {"n": self.n}

        @classmethod
        def from_members(cls, members):
            return cls(members["n"])

        def confirmed(self, game, holder, options):
            return self

        def report(self, game):
            return Report(0.0, 0.0, 0.0, 0.0, (self.n, -self.n), None)

        def figures(self, *request):
            return self if request else [("Device", self.summary())]

        def outcomes(self, count):
            return [Outcome(1.0, (self.n,), ("a move",), (0, 0))]

        key = root = fields = verdict = expectation = summary

    return Nth


def test_it_is_played_saved_scored_and_described(kind, tmp_path):
    device_of(kind(3)).save(tmp_path / "device.npz")
    device = es.CorrelationDevice.load(tmp_path / "device.npz")
    state = device.game.new_initial_state()
    assert es.Mediator(device, 0).bot(1).step(state) == state.legal_actions()[3]
    assert es.evaluate("chess", device).values == (3, -3)
    assert "a move" in str(es.describe("chess", device))
    with pytest.raises(ValueError, match="needs a game tree"):
        device.compress()


def test_an_unknown_concept_is_an_error():
    with pytest.raises(ValueError, match="Unknown concept 'efc'"):
        model_of("kuhn_poker").forest("efc")
