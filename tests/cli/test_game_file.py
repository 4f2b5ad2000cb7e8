"""`--game=my_game.py`."""

import json
import pathlib
import sys

import pytest

import efcce_spiel as es

URN = (pathlib.Path(__file__).parents[1] / "urn_game.py").read_text()
SECOND = "class Other(UrnGame): pass\n"
REGISTER = """
class Named(UrnGame):
    def __init__(self, params=None):
        info = pyspiel.GameInfo(2, 2, 1, 0.0, 1.0, None, 1)
        pyspiel.Game.__init__(self, game_type(1, short_name="NAME"), info, {})
pyspiel.register_game(Named().get_type(), Named)
"""


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    yield (tmp_path / "my_game.py").write_text
    sys.modules.pop("my_game", None)


@pytest.mark.parametrize(
    "source",
    [
        URN + "print('noise')",
        URN + SECOND + REGISTER.replace("NAME", "urn_in_a_file"),
        URN + SECOND + "game = Other()",
        URN + "if __name__ == '__main__': raise SystemExit",
        "from urn_game import UrnGame\ngame = UrnGame()",
        "import efcce_spiel as es\ngame = es.load_game([[0, 1]])",
    ],
    ids=["defined", "registered", "instance", "script", "imported", "arrays"],
)
def test_it_takes_the_one_game(source, write, cli):
    write(source)
    solved = cli("solve --game=my_game.py --output=device.npz --json")
    assert solved["values"] == pytest.approx([1], abs=1e-2)
    checked = cli("evaluate --game=my_game.py --device=device.npz --json")
    assert checked["values"] == solved["values"]


def test_sampling_takes_it_too(write, cli):
    write(URN)
    sampling = "--method=monte_carlo --game=my_game.py"
    cli(f"solve {sampling} --iterations=20 --estimate_seconds=0.1 --output=device.npz")
    found = cli(f"evaluate {sampling} --device=device.npz --seconds=0.1 --json")
    assert found["values"][0] > 0.9


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1", "neither registers nor defines a game"),
        (URN + SECOND, "defines several games: UrnGame, Other"),
        (
            URN + REGISTER.replace("NAME", "urn_a") + REGISTER.replace("NAME", "urn_b"),
            "registers several games: urn_a, urn_b",
        ),
        ("x = 1\ny = x / 0", "failed at line 2: ZeroDivisionError"),
        ("def (", "SyntaxError"),
        ("raise SystemExit", "ended the program"),
        (
            URN.replace("params=None):\n        super", "size):\n        super"),
            "game = ",
        ),
    ],
    ids=["none", "two", "two registered", "bug", "syntax", "exit", "arguments"],
)
def test_otherwise_it_says_what_to_do(source, message, write, cli):
    write(source)
    assert message in cli("solve --game=my_game.py", status=2)


def test_nothing_else_runs_a_file(write, cli, tmp_path):
    write("open('ran', 'w').close()\n" + URN)
    document = {"format": "efcce_spiel.device", "version": 1, "game": "my_game.py"}
    (tmp_path / "device.json").write_text(json.dumps(document | {"components": []}))
    assert "my_game.py" in cli("evaluate --device=device.json", status=2)
    with pytest.raises(es.GameError, match="import it"):
        es.load_game("my_game.py")
    assert not (tmp_path / "ran").exists()
