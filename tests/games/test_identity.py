"""Whatever we save, we load, and only its own game accepts it."""

import json

import coin_game
import pyspiel
import pytest
from coin_game import CoinGame, Wordy
from open_spiel.python.games import kuhn_poker

import efcce_spiel as es

NOISY = "add_noise(game=kuhn_poker(),epsilon=0.5,seed=1)"
THIRD = {"name": "sheriff", "item_value": 1 / 3, "num_rounds": 1}


def played_noisy():
    game = pyspiel.load_game(NOISY)
    state = game.new_initial_state()
    while not state.is_terminal():
        state.apply_action(state.legal_actions()[-1])
    state.returns()
    return game


def edited_goofspiel():
    game = es.load_game("efcce_goofspiel(players=2)")
    game.num_cards = 2
    return game


GAMES = {
    "noise": lambda: NOISY,
    "noise that was partly drawn": played_noisy,
    "a third": lambda: pyspiel.load_game(
        "sheriff", {"item_value": 1 / 3, "num_rounds": 1}
    ),
    "a nested third": lambda: pyspiel.load_game("misere", {"game": THIRD}),
    "a tiny float": lambda: pyspiel.load_game(
        "sheriff", {"item_value": 1e-15, "num_rounds": 1}
    ),
    "an edited attribute": edited_goofspiel,
    "a borrowed name": lambda: pyspiel.create_matrix_game(
        "matrix_mp", "Matching Pennies", ["a", "b"], ["c", "d"], *[[[7, 0], [0, 1]]] * 2
    ),
    "a wrapped Python game": lambda: es.load_game("misere(game=python_kuhn_poker())"),
}


@pytest.mark.parametrize("file", ["device.npz", "device.json"])
@pytest.mark.parametrize("name", GAMES)
def test_a_game_accepts_its_own_device(name, file, tmp_path):
    solver = es.EFCCESolver(game := GAMES[name]())
    gap = pytest.approx(solver.solve(iterations=5).gap, abs=1e-12)
    solver.correlation_device().save(tmp_path / file)
    for given in (None, game):
        device = es.CorrelationDevice.load(tmp_path / file, given)
        assert es.evaluate(game, device).efcce_gap == gap
        assert es.evaluate(device.game, list(device)).efcce_gap == gap


@pytest.mark.parametrize("file", ["device.npz", "device.json"])
def test_a_device_outlives_an_edit_of_a_built_in_game(file, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(kuhn_poker, "_DECK", frozenset(range(2)))
        solver = es.EFCCESolver("python_kuhn_poker")
        solver.solve(iterations=5)
        solver.correlation_device().save(tmp_path / file)
    device = es.CorrelationDevice.load(tmp_path / file)
    assert es.evaluate(device.game, device).efcce_gap == pytest.approx(solver.gap())
    with pytest.raises(es.GameError, match="another game"):
        es.evaluate("python_kuhn_poker", device)


def test_an_edit_of_a_modules_table_is_noticed(monkeypatch):
    game = CoinGame(Wordy)
    device = es.EFCCESolver(game).correlation_device()
    monkeypatch.setitem(coin_game.BONUS, 217, 5.0)
    with pytest.raises(es.GameError, match="another game"):
        es.evaluate(game, device)


def test_a_far_larger_game_is_another_game():
    with pytest.raises(es.GameError, match="another game"):
        es.evaluate("chess", es.EFCCESolver("kuhn_poker").correlation_device())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 1.0, "concept": "EFCE"}, None),
        ({"version": 1.5}, "valid"),
        ({"version": True}, "valid"),
        ({"concept": 3}, "Unknown concept"),
    ],
)
def test_json_as_other_tools_write_it(change, cause, tmp_path):
    path = tmp_path / "device.json"
    es.EFCCESolver("matrix_bos").correlation_device().save(path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    if cause is None:
        assert es.CorrelationDevice.load(path)._distribution.concept == "efce"
    else:
        with pytest.raises(ValueError, match=cause):
            es.CorrelationDevice.load(path)


@pytest.mark.parametrize("name", ["game.gbt", "GAME.GBT", "game.agg"])
def test_gambits_other_formats(name, tmp_path):
    with pytest.raises(es.GameError, match=r"export it as \.efg"):
        es.load_game(tmp_path / name)
