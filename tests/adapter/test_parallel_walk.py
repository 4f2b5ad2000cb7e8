import concurrent.futures
import contextlib
import os
import pathlib

import joblib
import pyspiel
import pytest
from distributed import Client, KilledWorker, LocalCluster
from random_games import NestedGame, NestedState, chance, leaf, move, random_game

import efcce_spiel as es

pytestmark = pytest.mark.filterwarnings("error:Workers can't rebuild")


def contents(form):
    tree = form._model.tree
    return tree.fingerprint, tree.action_names, tree.name


@pytest.mark.parametrize(
    "game",
    [
        "leduc_poker",
        "matrix_rps",
        "efcce_goofspiel(players=2)",
        "markov_soccer(horizon=2)",
        "python_iterated_prisoners_dilemma(max_game_length=3)",
        "hanabi(players=2,colors=1,ranks=2,hand_size=1,max_information_tokens=1,"
        "max_life_tokens=1)",
        "misere(game=kuhn_poker())",
        pyspiel.load_game("sheriff", {"item_value": 1 / 3, "num_rounds": 1}),
        random_game(4, depth=6),
        NestedGame(leaf(1), 1),
    ],
    ids=str,
)
def test_the_form_is_the_same_for_any_number_of_workers(game):
    forms = [es.SequenceForm(game, workers=count) for count in (1, 2, 3)]
    assert contents(forms[0]) == contents(forms[1]) == contents(forms[2])


def test_workers_refuse_what_one_process_would():
    with pytest.raises(es.GameError, match="imperfect recall"):
        es.SequenceForm("liars_dice_ir(dice_sides=3)", workers=2)
    with pytest.raises(es.GameError, match="too large"):
        es.SequenceForm("leduc_poker", workers=2, max_nodes=9456)


def test_a_game_that_only_shares_a_name_is_not_swapped_for_it():
    payoffs = [[7, 0], [0, 1]]
    game = pyspiel.create_matrix_game(
        "matrix_mp", "Mine", ["a", "b"], ["c", "d"], payoffs, payoffs
    )
    with pytest.warns(UserWarning, match="one process walks it"):
        form = es.SequenceForm(game, workers=2)
    assert contents(form) == contents(es.SequenceForm(game))


class Deadly(NestedGame):
    """Kills a worker that reaches a leaf, once or always, and notes that in a file."""

    def __init__(self, note, always):
        turn = move(0, "a", leaf(0), leaf(1))
        super().__init__(chance([0.25] * 4, *[turn] * 4), 1)
        self.note, self.always, self.home = note, always, os.getpid()

    def new_initial_state(self):
        return DeadlyState(self)


class DeadlyState(NestedState):
    def returns(self):
        game = self.get_game()
        if os.getpid() != game.home and (game.always or not game.note.exists()):
            game.note.touch()
            os._exit(1)
        return super().returns()


def test_a_local_worker_that_dies_is_an_error(tmp_path):
    with pytest.raises(concurrent.futures.BrokenExecutor):
        es.SequenceForm(Deadly(tmp_path / "died", always=True), workers=2)


def test_a_dask_cluster(tmp_path, monkeypatch):
    folders = map(str, pathlib.Path(__file__).parents[:2])
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(folders))
    expected = contents(es.SequenceForm("leduc_poker"))
    game = Deadly(tmp_path / "died", always=False)
    whole = contents(es.SequenceForm(game))
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        assert contents(es.SequenceForm("leduc_poker")) == expected
        with contextlib.suppress(KilledWorker):
            assert contents(es.SequenceForm(game)) == whole
    assert game.note.exists()
