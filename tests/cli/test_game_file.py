"""`--game=my_game.py`."""

import json
import os
import pathlib
import subprocess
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


PRIZED = """
from random_games import NestedGame, NestedState, game_type, leaf, move
import pyspiel
import efcce_spiel as es

class State(NestedState):
    def _apply_action(self, action):
        super()._apply_action(action)

class Prized(NestedGame):
    def __init__(self, params=None):
        prize = (params or {}).get("prize", 1.0)
        super().__init__(move(0, "", leaf(0.0), leaf(prize)), 1)

    def new_initial_state(self):
        return State(self)
"""
REGISTERED = "pyspiel.register_game(game_type(1, short_name='prized'), Prized)\n"
SOLVE = "solve --game=my_game.py --gap=1e-6 --json"


@pytest.mark.parametrize(
    "ending",
    [
        REGISTERED + "game = Prized({'prize': 3.0})",
        "game = es.load_game(Prized({'prize': 3.0}), perfect_recall=True)",
        "easy = Prized()\ngame = Prized({'prize': 3.0})",
        "game = es.SequenceForm(Prized({'prize': 3.0}))",
        "game = ([0, 3],)",
        "class Rich(Prized):\n  def __init__(self): super().__init__({'prize': 3.0})\n"
        "game = Rich",
    ],
    ids=["registered", "wrapped", "two", "form", "arrays", "class"],
)
def test_the_variable_game_always_wins(ending, write, cli):
    write(PRIZED + ending)
    assert cli(SOLVE)["values"] == pytest.approx([3], abs=1e-4)


@pytest.mark.parametrize(
    "ending",
    [
        REGISTERED + "rich = Prized({'prize': 3.0})",
        "if __name__ == '__main__':\n    game = Prized({'prize': 3.0})",
        "game = lambda: Prized({'prize': 3.0})",
    ],
    ids=["another name", "script", "function"],
)
def test_a_game_that_is_passed_over_gets_a_note(ending, write, cli):
    write(PRIZED + ending)
    assert "is taken to be" in cli("solve --game=my_game.py")


def in_a_method(code):
    return PRIZED.replace(
        "super()._apply_action(action)", f"{code}; super()._apply_action(action)"
    )


def run_command(folder, line):
    environment = os.environ | {"PYTHONPATH": str(pathlib.Path(__file__).parents[1])}
    line = [sys.executable, "-m", "efcce_spiel", *line.split()]
    return subprocess.run(
        line, cwd=folder, env=environment, capture_output=True, text=True
    )


def test_what_a_game_does_to_the_process_spoils_nothing(write, tmp_path):
    (tmp_path / "data").mkdir()
    write(
        "import argparse, atexit, ctypes, os, sys, warnings\n"
        "argparse.ArgumentParser().parse_args()\n"
        "warnings.simplefilter('ignore')\n"
        "atexit.register(print, 'at exit', file=sys.__stdout__)\n"
        "atexit.register(os._exit, 7)\n"
        "ctypes.CDLL(None).puts(b'from C')\n"
        "os.system('echo from a child')\n"
        "os.chdir('data')\n"
        "sys.stdout = open(os.devnull, 'w')\n"
        + in_a_method("print('debug'); os.write(1, b'raw'); os.chdir('/')")
    )
    done = run_command(
        tmp_path, "solve --game=my_game.py --gap=9 --json --checkpoint=c"
    )
    assert done.returncode == 0 and json.loads(done.stdout)["values"] == [0.5]
    assert "--dist" in done.stderr and (tmp_path / "c").exists()


@pytest.mark.parametrize("code", ["sys.exit()", "sys.exit(1)", "os._exit(0)"])
def test_an_exit_in_a_games_method_is_a_mistake(code, write, cli):
    write("import os, sys\n" + in_a_method(code))
    assert "ended the program" in cli("solve --game=my_game.py", status=2)


def test_an_unexpected_error_has_a_status_of_its_own(write, cli):
    write(PRIZED + "Prized.__str__ = lambda game: 1 / 0")
    assert "ZeroDivisionError" in cli("solve --game=my_game.py", status=3)


@pytest.mark.parametrize(
    "line",
    [
        "sys.stdout = io.TextIOWrapper(sys.stdout.buffer, encoding='utf-8')",
        "sys.stderr = io.TextIOWrapper(sys.stderr.detach())",
        "sys.stdout.close(); sys.stderr.close()",
        "game = 'My urn, second draft'",
    ],
)
def test_a_file_may_spoil_its_streams_or_use_the_name_game(line, write, tmp_path):
    write(f"import io, sys\n{URN}\n{line}\n")
    command = [sys.executable, "-m", "efcce_spiel", "solve", "--game=my_game.py"]
    environment = os.environ | {"PYTHONPATH": str(pathlib.Path(__file__).parents[1])}
    options = {"cwd": tmp_path, "env": environment, "capture_output": True}
    done = subprocess.run([*command, "--json"], **options)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["values"] == pytest.approx([1], abs=1e-2)
    assert (b"is taken to be" in done.stderr) == line.startswith("game")
