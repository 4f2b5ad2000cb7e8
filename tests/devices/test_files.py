import copy
import csv
import json
import os
import pickle
import random
import subprocess
import sys
import time
import zipfile

import joblib
import numpy as np
import pytest
from conftest import DATA, form_of
from random_games import NestedGame, leaf, move, random_game

import efcce_spiel as es
from efcce_spiel.adapter import walker
from efcce_spiel.games import identity
from efcce_spiel.support import archive

LOADERS = {
    "form.npz": es.SequenceForm.load,
    "device.npz": es.CorrelationDevice.load,
    "device.json": es.CorrelationDevice.load,
    "efcce_checkpoint.npz": es.EFCCESolver.load,
    "efce_checkpoint.npz": es.EFCESolver.load,
}


def run_for(iterations, game="kuhn_poker(players=3)", cls=es.EFCCESolver, **keywords):
    solver = cls(form_of(game) if isinstance(game, str) else game, **keywords)
    solver.solve(iterations=iterations)
    return solver


def bits(solver):
    _, weights, behaviours = solver.correlation_device()._distribution.mixture
    tables = solver.current_policy(), solver.average_policy()
    arrays = (
        weights,
        behaviours,
        *(t.action_probability_array[t.legal_actions_mask > 0] for t in tables),
    )
    return solver.num_iterations, solver.gap(), [array.tobytes() for array in arrays]


@pytest.mark.parametrize(
    ("cls", "keywords"),
    [
        (es.EFCCESolver, {}),
        (
            es.EFCCESolver,
            {"variant": "paper", "sampling_seed": 5, "max_components": 30},
        ),
        (es.EFCESolver, {"max_components": 150}),
    ],
)
def test_resuming_in_a_new_process_changes_no_bit(cls, keywords, tmp_path):
    path = tmp_path / "run.npz"
    run_for(100, "leduc_poker", cls, **keywords).save(path)
    code = (
        f"import sys, efcce_spiel as es; solver = es.{cls.__name__}.load(sys.argv[1]);"
        "solver.solve(iterations=100); solver.save(sys.argv[1])"
    )
    subprocess.run([sys.executable, "-c", code, path], check=True)
    assert bits(cls.load(path)) == bits(run_for(200, "leduc_poker", cls, **keywords))


def test_a_process_killed_at_random_moments_resumes(tmp_path):
    path, rng, done = tmp_path / "run.npz", random.Random(0), 0
    run_for(0, "leduc_poker", max_components=50).save(path)
    command = [sys.executable, "-m", "efcce_spiel", "solve", f"--checkpoint={path}"]
    for _ in range(5):
        before = path.stat().st_mtime_ns
        process = subprocess.Popen([*command, "--gap=0", "--checkpoint_seconds=0"])
        while path.stat().st_mtime_ns == before and process.poll() is None:
            time.sleep(0.01)
        time.sleep(0.1 * rng.random())
        process.kill()
        process.wait()
        resumed = es.EFCCESolver.load(path)
        assert resumed.num_iterations > done
        done = resumed.num_iterations
    assert bits(resumed) == bits(run_for(done, "leduc_poker", max_components=50))


def test_a_checkpoint_in_another_layout_loads(tmp_path):
    path, rng = tmp_path / "run.npz", np.random.default_rng(0)
    (solver := run_for(20)).save(path)
    members = archive.read_archive(path, "efcce_spiel.checkpoint")
    for ids in ("sequence_ids", "trigger_ids", "pair_ids"):
        order = rng.permutation(len(members[ids]))
        for name, value in members.items():
            if "tree/" not in name and np.shape(value)[-1:] == order.shape:
                members[name] = value[..., order]
    del members["header"]
    archive.write_archive(path, "efcce_spiel.checkpoint", members)
    assert bits(es.EFCCESolver.load(path)) == bits(solver)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
@pytest.mark.parametrize("game", ["kuhn_poker", "matrix_bos", random_game(1)], ids=str)
def test_copies_go_their_own_way(game, clone):
    solver = run_for(10, game, max_components=10)
    device, twin = solver.correlation_device(), clone(solver)
    assert es.evaluate(solver.game, clone(device)) == es.evaluate(solver.form, device)
    twin.solve(iterations=15)
    assert bits(solver) == bits(run_for(10, game, max_components=10))
    solver.solve(iterations=15)
    assert bits(twin) == bits(solver)


@pytest.mark.parametrize("name", ["device.npz", "no extension", "DEVICE.JSON"])
@pytest.mark.parametrize(
    "game", ["leduc_poker", "catch(rows=3)", random_game(2)], ids=str
)
def test_devices_round_trip(game, name, tmp_path):
    solver = run_for(5, game)
    device = solver.correlation_device()
    device.save(tmp_path / name)
    assert os.listdir(tmp_path) == [name]
    loaded = es.CorrelationDevice.load(tmp_path / name)
    assert es.evaluate(loaded.game, loaded) == es.evaluate(solver.form, device)
    assert es.evaluate(solver.game, list(loaded)) == es.evaluate(solver.form, device)


def test_a_solver_goes_on_in_a_joblib_worker():
    """joblib hands large arrays over as read-only memory maps."""
    solver = run_for(100, "leduc_poker", max_components=100)
    job = joblib.delayed(es.EFCCESolver.solve)(solver, iterations=50)
    assert joblib.Parallel(2)([job])[0].gap == solver.solve(iterations=50).gap


def test_a_gambit_game_outlives_its_file(tmp_path):
    path = tmp_path / "my (game), 1.NFG"
    path.write_text(
        'NFG 1 R "kuhn_poker" {"A" "B"} {{"x" "x"} {"" "y"}} 2 1 0 0 0 0 1 2'
    )
    device = run_for(5, es.load_game(path)).correlation_device()
    path.unlink()
    for name in ("device.npz", "device.json"):
        device.save(tmp_path / name)
        loaded = es.CorrelationDevice.load(tmp_path / name)
        assert loaded.game == device.game and loaded.game.player_names == ["A", "B"]
        assert es.evaluate(device.game, loaded) == es.evaluate(device.game, device)


def test_binary_files_load_without_a_walk(monkeypatch):
    monkeypatch.setattr(walker, "walk", None)
    for name, load in LOADERS.items():
        if name.endswith(".npz"):
            assert str(load(DATA / "version_1" / name).game) == "kuhn_poker()"


def test_a_version_1_json_device_with_its_tree_opens_whole():
    device = es.CorrelationDevice.load(DATA / "version_1" / "device_with_tree.json")
    report = es.evaluate(device.game, device)
    assert (report.values, report.efcce_gap) == ((0.75, 0.75), 0.25)
    assert device.game.player_names == ["A", "B"]


def test_version_1_files_open_whole():
    """They are of 10 iterations of the paper variant, on kuhn_poker."""
    loaded = {name: load(DATA / "version_1" / name) for name, load in LOADERS.items()}
    for name in ("device.npz", "device.json"):
        assert len(loaded[name]) == 10
        report = es.evaluate(loaded["form.npz"], loaded[name])
        assert report.efcce_gap == pytest.approx(0.0625)
    for name in ("efcce_checkpoint.npz", "efce_checkpoint.npz"):
        solver = loaded[name]
        fresh = run_for(50, "kuhn_poker", type(solver), variant="paper")
        assert solver.solve(iterations=40).gap == pytest.approx(fresh.gap(), abs=1e-12)
        report = es.evaluate(fresh.form, solver.correlation_device())
        assert report.values == pytest.approx(
            es.evaluate(fresh.form, fresh.correlation_device()).values
        )


@pytest.mark.parametrize("name", LOADERS)
def test_damaged_files(name, tmp_path):
    data, path = (DATA / "version_1" / name).read_bytes(), tmp_path / name
    for damaged in (b"", b"\x80\x04hello", data[:-30], data[: len(data) // 2]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"truncated|not Unicode"):
            LOADERS[name](path)


def test_no_flipped_byte_changes_a_device(tmp_path):
    data, path = (DATA / "version_1" / "device.npz").read_bytes(), tmp_path / "d.npz"
    results = set()
    for place in range(0, len(data), 7):
        path.write_bytes(data[:place] + bytes([data[place] ^ 0x11]) + data[place + 1 :])
        try:
            device = es.CorrelationDevice.load(path)
            results.add(round(es.evaluate(device.form, device).efcce_gap, 12))
        except ValueError as error:
            results.add("refused" if "damaged" in str(error) else str(error))
    assert results == {0.0625, "refused"}


def rewritten(path, member, write):
    with (
        zipfile.ZipFile(DATA / "version_1" / "device.npz") as old,
        zipfile.ZipFile(path, "w") as new,
    ):
        for name in old.namelist():
            with new.open(name, "w") as file:
                write(file) if name == member else file.write(old.read(name))
    return path


@pytest.mark.parametrize(
    ("member", "value", "cause"),
    [
        ("header.json", {"format": "efcce_spiel.device", "version": 2}, "Upgrade"),
        (
            "header.json",
            {"format": "efcce_spiel.form", "version": 1},
            "is a sequence form",
        ),
        ("header.json", [], "is not a device"),
        ("weights.npy", np.array([print], object), "damaged.*allow_pickle"),
        ("weights.npy", np.ones(10), "sum to 10"),
        ("behaviours.npy", np.ones((10, 26)), "do not sum to 1"),
        ("tree/nodes.npy", np.array([99, -1], np.int32), "do not describe a game tree"),
    ],
)
def test_foreign_contents(member, value, cause, tmp_path):
    def write(file):
        is_array = isinstance(value, np.ndarray)
        np.save(file, value) if is_array else file.write(json.dumps(value).encode())

    with pytest.raises(ValueError, match=cause):
        es.CorrelationDevice.load(rewritten(tmp_path / "d.npz", member, write))


def test_files_for_another_game_or_solver():
    folder = DATA / "version_1"
    for name in ("device.npz", "device.json", "efcce_checkpoint.npz"):
        for other in ("leduc_poker", "misere(game=kuhn_poker())"):
            with pytest.raises(es.GameError, match="for another game"):
                LOADERS[name](folder / name, es.load_game(other))
    with pytest.raises(ValueError, match="checkpoint of EFCESolver"):
        es.EFCCESolver.load(folder / "efce_checkpoint.npz")
    games = [NestedGame(move(0, "a", leaf(0), leaf(prize)), 1) for prize in (1, 2)]
    with pytest.raises(es.GameError, match="for another game"):
        es.evaluate(games[1], run_for(1, games[0]).correlation_device())


def test_a_full_disk_leaves_the_previous_file(tmp_path, monkeypatch):
    solver = run_for(3)
    things = {"a.npz": solver, "b.npz": solver.form}
    things |= dict.fromkeys(("c.npz", "d.json", "e.csv"), solver.correlation_device())

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    for name, thing in things.items():
        (tmp_path / name).write_text("previous")
        with pytest.raises(OSError, match=f"Can't write .*{name}: No space"):
            thing.save(tmp_path / name)
        assert (tmp_path / name).read_text() == "previous"
    assert sorted(os.listdir(tmp_path)) == list(things)


ROW, COLUMN = (
    f"Current player: {p}\\nObserving player: {p}. Non-terminal" for p in (0, 1)
)
WRITTEN = f"""{{"format": "efcce_spiel.device", "version": 1, "game": "matrix_bos",
"components": [
 {{"weight": 0.5, "policy": [{{"{ROW}": {{"Bach": 1}}}}, {{"{COLUMN}": {{"#0": 1}}}}]}},
 {{"weight": 0.5, "policy": [{{"{ROW}": {{"#1": 1}}}}, {{"{COLUMN}": {{"#1": 1}}}}]}}
]}}"""


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_that_someone_wrote(encoding, tmp_path):
    (tmp_path / "d.json").write_text(WRITTEN, encoding, newline="\r\n")
    report = es.evaluate("matrix_bos", es.CorrelationDevice.load(tmp_path / "d.json"))
    assert (report.values, report.efcce_gap) == ((2.5, 2.5), 0)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"Bach"', '"Mozart"', "Component 0: 'Mozart' is an illegal action"),
        ('"Bach": 1', '"Bach": "1"', "without quotes"),
        ('"Bach": 1', '"Bach": NaN', "must sum to 1"),
        ('"Bach": 1', '"Bach": 0, "Bach": 1', "given twice"),
        ('{"Bach": 1}', '{"Bach": 1}, "more": {}', "has no infoset 'more'"),
        ("Non-terminal", "", "missing the infoset"),
        ("0.5", "0.6", "sum to 1.1"),
        ('"policy"', '"policies"', "must list objects"),
        ('"game": "matrix_bos",', "", "names no game"),
        ('"version": 1', '"version": 9', "Upgrade"),
        ('"game"', '"gaem"', "Unknown key"),
    ],
)
def test_mistakes_in_json(old, new, cause, tmp_path):
    (tmp_path / "d.json").write_text(WRITTEN.replace(old, new, 1))
    with pytest.raises(ValueError, match=cause):
        es.CorrelationDevice.load(tmp_path / "d.json")


def test_csv_keeps_text_as_text(tmp_path):
    game = NestedGame(move(0, '=SUM(1,"2")\nx', leaf(0), leaf(-1)), 1)
    run_for(1, game).correlation_device().save(tmp_path / "d.csv")
    with open(tmp_path / "d.csv", newline="") as file:
        assert list(csv.reader(file))[1:] == [
            ["0", "1.0", "0", '\'=SUM(1,"2")\nx', str(a), f"a{a}", "0.5"]
            for a in (0, 1)
        ]


def test_a_game_whose_file_was_edited_is_not_taken_for_the_saved_one(tmp_path):
    def write(prize):
        ends = "".join(
            f't "" {k} "" {{ {prize if k == 77 else 0} }}\n' for k in range(1, 201)
        )
        actions = " ".join(f'"a{k}"' for k in range(200))
        text = f'EFG 2 R "" {{ "A" }} ""\n\np "" 1 1 "i" {{ {actions} }} 0\n{ends}'
        (tmp_path / "g.efg").write_text(text)
        return es.load_game(f"efg_game(filename={tmp_path}/g.efg)")

    run_for(3, write(1)).correlation_device().save(tmp_path / "d")
    edited, device = write(100), es.CorrelationDevice.load(tmp_path / "d")
    assert es.evaluate(device.game, list(device)) == es.evaluate(device.game, device)
    with pytest.raises(es.GameError, match="another game"):
        es.evaluate(edited, device)


def test_a_game_that_was_changed_after_the_solve_is_noticed():
    game = NestedGame(move(0, "a", leaf(0), leaf(1)), 1)
    device = run_for(1, game).correlation_device()
    game.root = move(0, "a", leaf(0), leaf(-1))
    with pytest.raises(es.GameError, match="another game"):
        es.evaluate(game, device)


def test_a_python_game_is_named_only_if_its_string_rebuilds_it():
    game = es.load_game("python_kuhn_poker")
    assert identity.game_string(game) == "python_kuhn_poker()"
    game.bonus = 100
    assert identity.game_string(game) is None


@pytest.mark.parametrize(
    ("name", "load"),
    [
        ("efcce_checkpoint", es.EFCCESolver.load),
        ("sampled_checkpoint", es.MonteCarloEFCCESolver.load),
        ("device", es.CorrelationDevice.load),
    ],
)
@pytest.mark.parametrize(
    "change",
    [
        (b"}", b"|"),
        (b"{", b"("),
        (b"'shape': (", b"'shape': ["),
        (b"'descr'", b"'descr\n"),
        (b"False", b"[[[[["),
        (b"'<f8'", b"',f8'"),
        (b"'<f8'", b"'<V0'"),
        (b"'<f8'", b"[1,2]"),
    ],
    ids=repr,
)
def test_a_damaged_array_header(name, load, change, tmp_path):
    """The checksum fits, as it is read only after the header of a large array."""
    with zipfile.ZipFile(DATA / "version_1" / f"{name}.npz") as whole:
        members = {member: whole.read(member) for member in whole.namelist()}
    floats = [member for member, data in members.items() if b"'<f8'" in data[:64]]
    for damaged in (floats[0], "iterates.npy" if "efcce" in name else floats[-1]):
        with zipfile.ZipFile(tmp_path / "bad.npz", "w") as bad:
            for member, data in members.items():
                bad.writestr(member, data.replace(*change, member == damaged))
        with pytest.raises(ValueError, match="damaged"):
            load(tmp_path / "bad.npz")
