import json
import sys

import pytest

import efcce_spiel as es
from efcce_spiel.cli.main import main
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
