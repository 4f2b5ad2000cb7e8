"""Game strings, files, arrays and edited games are read as their user meant them."""

import copy
import csv
import importlib
import json
import os
import pathlib
import pickle
import re
import subprocess
import sys

import numpy as np
import pyspiel
import pytest
from coin_game import Coin, CoinGame, variant
from open_spiel.python import policy as policy_lib
from random_games import Kind

import efcce_spiel as es
from efcce_spiel.games import identity

KUHN = (
    "universal_poker(betting=limit,numPlayers=2,numRounds=1,blind=1 1,raiseSize=1 ,"
    "firstPlayer=1 ,maxRaises=1 ,numSuits=1,numRanks=3,numHoleCards=1,numBoardCards=0 ,"
    "stack=100 100)"
)
TAKE = (
    'EFG 2 R "Take" { "Ann" "Bob" }\n""\np "" 1 1 "" { "leave" "take" } 0\n'
    't "" 1 "" { 0, 2 }\nt "" 2 "" { 3, 1 }\n'
)


@pytest.mark.parametrize("name", [KUHN, KUHN.replace(",", ", ")], ids=["typed", "airy"])
def test_spaces_that_matter_in_a_game_string(name, tmp_path):
    game = es.load_game(name)
    es.CorrelationDevice(game, policy_lib.UniformRandomPolicy(game)).save(
        tmp_path / "d"
    )
    device = es.CorrelationDevice.load(tmp_path / "d")
    assert str(device.game) == str(game)
    report = es.evaluate(name, device)
    assert (*report.values, report.efcce_dist) == pytest.approx(
        (1 / 8, -1 / 8, 11 / 12)
    )


def test_spaces_that_dont():
    assert es.load_game(" kuhn_poker ( players = 3 ) ").num_players() == 3


@pytest.mark.parametrize(
    "name", ["game.txt", "game", "game.py", "game.npz", "a(1).gbt"]
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_gambit_file_is_told_by_its_contents(name, encoding, cli):
    pathlib.Path(name).write_text("\n " + TAKE, encoding)
    for given in (name, pathlib.Path(name)):
        assert es.evaluate(given, lambda state: 1).values == (3, 1)
    assert cli(f"solve --game={name} --json")["values"] == pytest.approx(
        [3, 1], abs=0.01
    )
    policy = [{"P1:1": {"take": 1}}, {}]
    document = {"format": "efcce_spiel.device", "version": 1, "game": name}
    document["components"] = [{"weight": 1, "policy": policy}]
    pathlib.Path("device.json").write_text(json.dumps(document))
    assert cli("evaluate --device=device.json --json")["values"] == [3, 1]


def test_other_files_are_told_by_theirs(cli):
    pathlib.Path("kuhn_poker").write_text(TAKE)
    assert es.SequenceForm("kuhn_poker").num_nodes == 58
    es.SequenceForm("kuhn_poker").save("form.efg")
    assert cli("solve --game=form.efg --json")["game"] == "kuhn_poker()"
    pathlib.Path("notes.txt").write_text("No game.")
    assert "is no Gambit file" in cli("solve --game=notes.txt", status=2)


@pytest.mark.parametrize("shape", [(2,), (2, 3), (2, 1, 3)], ids=str)
@pytest.mark.parametrize("recall", [False, True])
def test_a_game_of_arrays_and_its_states_can_be_copied(shape, recall):
    payoffs = np.random.default_rng(0).random((len(shape), *shape))
    game = es.load_game(payoffs, perfect_recall=recall)
    for twin in (copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))):
        for state in (twin(game).new_initial_state(), twin(game.new_initial_state())):
            for size in shape:
                state = twin(state.child(size - 1))
            assert state.returns() == payoffs.reshape(len(shape), -1)[:, -1].tolist()


def test_other_games_are_pickled_as_openspiel_does():
    state = es.load_game("goofspiel").new_initial_state()
    assert b"efcce" not in pickle.dumps((state, state.get_game()))


RULED = """
import prize_rules
from coin_game import Wordy

class Prized(Wordy):
    def returns(self):
        won = super().returns()[1] + prize_rules.prize(self.moves[1])
        return [-won, won]
"""


@pytest.mark.parametrize("place", ["a module", "the environment", "a file"])
def test_an_edit_is_noticed_wherever_the_game_keeps_it(place, tmp_path, monkeypatch):
    (folder := tmp_path / "my-packages").mkdir()
    (folder / "prize_game.py").write_text(RULED)
    (folder / "prize_rules.py").write_text(
        "import os\nPRIZE = 0\ndef prize(word):\n    return word == 217 and (PRIZE or "
        "'PRIZE' in os.environ or os.path.exists(__file__ + '.prize'))"
    )
    monkeypatch.syspath_prepend(folder)
    for name in ("prize_game", "prize_rules"):
        sys.modules.pop(name, None)
    module = importlib.import_module("prize_game")
    game = CoinGame(module.Prized)
    device, stamp = es.EFCCESolver(game).correlation_device(), identity.stamp(game)
    if place == "a module":
        module.prize_rules.PRIZE = 1
        assert identity.stamp(game) != stamp  # So workers would not get the old game.
    elif place == "a file":
        (folder / "prize_rules.py.prize").touch()
    else:
        monkeypatch.setenv("PRIZE", "1")
    for measure in (es.evaluate, es.describe, es.estimate):
        with pytest.raises(es.GameError, match="another game"):
            measure(game, device)


class Keeping(Coin):
    def __init__(self, game):
        super().__init__(game)
        self._game = game

    def returns(self):
        return [self._game.prize * payoff for payoff in super().returns()]


class KeepingGame(CoinGame):
    def __init__(self, params=None):
        super().__init__(Keeping, short_name="coin_keeping_the_game")
        self.prize = 3.0


def test_a_state_that_keeps_its_game_is_told_of_get_game():
    pyspiel.register_game(KeepingGame().get_type(), KeepingGame)
    with pytest.raises(es.GameError, match=r"self\._game.*get_game\(\)"):
        es.SequenceForm("coin_keeping_the_game")


@pytest.mark.parametrize("make", [es.load_game, es.MonteCarloEFCCESolver])
def test_a_simultaneous_game_whose_initial_state_fails(make):
    game = CoinGame(lambda: None, dynamics=Kind.Dynamics.SIMULTANEOUS)
    with pytest.raises(es.GameError, match="new_initial_state"):
        make(game)


MORPION = """
import efcce_spiel as es
from efcce_spiel.adapter import size, walk, walker
from efcce_spiel.sequence_form.form import handle_of

handle = handle_of("morpion_solitaire")
print(size._estimate(handle, 10**300, 0), len(walk._split(handle, 4)))
walker.seconds_per_node(handle)
"""


def test_morpions_initial_state_outlives_its_copies():
    """With this setting, glibc overwrites the memory that they would point into."""
    plain, perturbed = (
        subprocess.check_output([sys.executable, "-c", MORPION], env=os.environ | extra)
        for extra in ({}, {"MALLOC_PERTURB_": "85"})
    )
    assert plain == perturbed


@pytest.mark.parametrize(
    "name",
    ["a;=1+1;", "a\n=1", "a\t@x", 'a; "+1"', "\0=1", " -1", "'", "a;'b", "\uff1d1"],
)
def test_no_cell_is_a_formula_wherever_a_row_is_split(name, tmp_path):
    game = pyspiel.create_matrix_game("g", "g", [name], ["b"], [[0]], [[0]])
    es.EFCCESolver(game).correlation_device().save(path := tmp_path / "device.csv")
    for delimiter in ";\t,":
        with open(path, encoding="utf-8", newline="") as file:
            rows = list(csv.reader(file, delimiter=delimiter))
        cells = [cell.lstrip(' "') for row in rows for cell in row]
        assert not [cell for cell in cells if cell.startswith(tuple("=+-@\0\uff1d"))]
    assert re.sub("(^|[;\t\n])'", r"\1", rows[1][5]) == name


def test_a_title_stays_text_in_the_plot_of_payoffs(tmp_path):
    game = tmp_path / "game.nfg"
    game.write_text(
        'NFG 1 R "Split $10 or 50% of $20" {"$_$" "B"} {2 2} 6 6 7 2 2 7 0 0'
    )
    es.optimal_efcce(game).plot(tmp_path / "plot.svg", seconds=1)
    assert "Split $10 or 50% of $20" in (tmp_path / "plot.svg").read_text()


@pytest.mark.parametrize("name", ["history", "history_str"])
def test_an_attribute_may_hide_the_history(name):
    def start(self, game):
        Coin.__init__(self, game)
        setattr(self, name, [])

    solver = es.EFCCESolver(game := variant(__init__=start))
    solver.solve(iterations=5)
    gap = es.reference.efcce_gap(game, solver.correlation_device())
    assert gap == pytest.approx(solver.gap())
