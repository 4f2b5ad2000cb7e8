import json
import signal
import sys

import pytest

import efcce_spiel as es
from efcce_spiel.cli.main import main
from efcce_spiel.optimal import standing
from efcce_spiel.optimal.self_play import ascent

GAME = (
    "--game=battleship(board_width=2,board_height=2,ship_sizes=[1],ship_values=[1],"
    "num_shots=2,allow_repeated_shots=False,loss_multiplier=2.0)"
)


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_plan_to_a_tolerance_is_saved_and_evaluated(capfd, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    line = ["optimize", GAME, "--tolerance=1e-3", "--output=best.npz", "--json"]
    assert main(line) == 0
    out, progress = capfd.readouterr()
    best = json.loads(out)
    assert (best["stopped_by"], best["proven_optimal"]) == ("tolerance", False)
    assert best["value"] == pytest.approx(-0.525, abs=1e-3) and "bound" in progress
    assert main(["evaluate", "--device=best.npz", "--json"]) == 0
    report = json.loads(capfd.readouterr().out)
    assert (report["efcce_gap"], report["values"]) == (best["gap"], best["values"])
    assert report["components"] == best["components"] and report["outcomes"]
    assert best["components"] == len(es.CorrelationDevice.load("best.npz"))


def test_an_interrupted_run_saves_and_says_that_it_drew_nothing(capfd, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(ascent.extension, "restart", interrupt)
    assert main(["optimize", GAME, "--output=best.npz", "--plot=best.png"]) == 1
    out, err = capfd.readouterr()
    assert "a correlation plan, saved to best.npz" in out
    assert "best.png is not drawn" in err


def test_a_bad_tolerance(capfd):
    assert main(["optimize", "--game=chess", "--tolerance=-1"]) == 2
    assert "tolerance must be" in capfd.readouterr().err


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=str)
@pytest.mark.parametrize(
    ("owner", "method", "status"),
    [
        (ascent.extension, "restart", 1),
        (standing.Standing, "result", 0),
        (es.CorrelationDevice, "save", 0),
    ],
    ids=["searching", "making the device", "saving"],
)
def test_a_signal_never_costs_the_device(number, owner, method, status, monkeypatch):
    original = getattr(owner, method)

    def interrupted(*arguments):
        signal.raise_signal(number)
        return original(*arguments)

    monkeypatch.setattr(owner, method, interrupted)
    assert main(["optimize", GAME, "--tolerance=1e-2", "--output=best.npz"]) == status
    assert es.CorrelationDevice.load("best.npz").game.num_players() == 2


def test_nor_does_one_that_comes_while_solve_saves(monkeypatch):
    save = es.CorrelationDevice.save

    def interrupted(*arguments):
        signal.raise_signal(signal.SIGTERM)
        save(*arguments)

    monkeypatch.setattr(es.CorrelationDevice, "save", interrupted)
    assert main(["solve", "--game=kuhn_poker", "--output=device.npz"]) == 0
    assert len(es.CorrelationDevice.load("device.npz")) > 1
