"""Living in someone else's process."""

import concurrent.futures
import contextlib
import io
import os
import zipfile

import numpy as np
import pytest
from conftest import DATA

import efcce_spiel as es
from efcce_spiel.cli.main import main
from efcce_spiel.support import resources

DEVICE = DATA / "version_1" / "device.npz"


def test_loading_in_threads_leaves_stderr_alone(capfd):
    def load(index):
        with contextlib.suppress(es.GameError):
            es.load_game(f"leduc_poker(players={1 + index % 2})")
        os.write(2, b".")

    before = os.fstat(2).st_ino
    with concurrent.futures.ThreadPoolExecutor(8) as pool:
        list(pool.map(load, range(1000)))
    assert os.fstat(2).st_ino == before
    assert "OpenSpiel" not in capfd.readouterr().err


def test_a_lack_of_memory_is_not_damage(monkeypatch):
    def exhausted(*_, **__):
        raise MemoryError

    monkeypatch.setattr(np.lib.format, "read_array", exhausted)
    with pytest.raises(MemoryError):
        es.CorrelationDevice.load(DEVICE)


def test_an_absurd_shape_is_damage(tmp_path):
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**14,)}
    np.lib.format.write_array_header_1_0(absurd := io.BytesIO(), header)
    with zipfile.ZipFile(DEVICE) as old, zipfile.ZipFile(tmp_path / "d", "w") as new:
        for name in old.namelist():
            is_hit = name == "weights.npy"
            new.writestr(name, absurd.getvalue() if is_hit else old.read(name))
    with pytest.raises(ValueError, match="damaged"):
        es.CorrelationDevice.load(tmp_path / "d")


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/memory.max": "4000000",
                "job/step/memory.max": "max",
            },
        ),
        (
            "4:memory:/job/step\n2:cpu,cpuacct:/job",
            {
                "memory/job/memory.limit_in_bytes": "4000000",
                "memory/job/step/memory.limit_in_bytes": "9223372036854771712",
            },
        ),
    ],
)
def test_nested_limits_of_a_container(membership, files, tmp_path, monkeypatch):
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(resources, "_CGROUPS", tmp_path)
    monkeypatch.setattr(resources, "_MEMBERSHIP", tmp_path / "membership")
    assert resources.memory_limit.__wrapped__() == 3_000_000


@pytest.mark.parametrize("file", ["device.npz", "device.json"])
def test_evaluate_heeds_the_flags_of_the_walk(file, capfd, monkeypatch):
    line = ["evaluate", f"--device={DATA / 'version_1' / file}", "--game=kuhn_poker"]
    for words in (line, line[:2]):
        assert main([*words, "--max_nodes=57"]) == 2
        assert "max_nodes is 57" in capfd.readouterr().err
    asked = []
    monkeypatch.setattr("joblib.effective_n_jobs", lambda n: asked.append(n) or 1)
    assert (main([*line, "--workers=3"]), asked) == (0, [3])
