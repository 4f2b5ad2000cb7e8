"""docs/files.md lists exactly the members of the files that we write."""

import itertools
import pathlib
import re

import numpy as np
import pytest
from conftest import form_of

import efcce_spiel as es
from efcce_spiel.optimal import optimiser

PAGE = (pathlib.Path(__file__).parents[2] / "docs" / "files.md").read_text()


def documented(*headings):
    """A name that ends in a slash stands before each name in its description."""
    members = set()
    for heading in ("Every file", *headings):
        section = PAGE.split(f"### {heading}\n")[1].split("###")[0]
        for names, text in re.findall(r"^\| (`.*?) \| (.*) \|$", section, re.M):
            for name in re.findall(r"`(.*?)`", names):
                inner = re.findall(r"`(.*?)`", text) if name.endswith("/") else [""]
                members |= {name + part for part in inner}
    return members


@pytest.fixture
def written(tmp_path):
    def members(saved):
        saved.save(tmp_path / "file.npz")
        with np.load(tmp_path / "file.npz") as archive:
            return {name.removesuffix(".json") for name in archive.files}

    return members


def test_files_of_a_walked_game(written, monkeypatch):
    form = form_of("kuhn_poker")
    (solver := es.EFCCESolver(form)).solve(iterations=3)
    assert written(form) == documented("The tree")
    checkpoint = documented("The tree", "A checkpoint")
    assert written(solver) == checkpoint - {"start"}
    assert written(es.EFCCESolver(form, start=solver.average_policy())) == checkpoint
    assert written(solver.correlation_device()) == documented("The tree", "A device")
    monkeypatch.setattr(optimiser, "FEW_CELLS", 0)
    best = es.optimal_efcce("sheriff(num_rounds=1)", tolerance=1e-3, seconds=None)
    assert written(best.device) == documented("The tree", "A plan device")


def test_accelerated_checkpoints(written):
    solver, seen = es.EFCCESolver(form_of("leduc_poker"), variant="accelerated"), []
    for _ in range(8):
        seen.append(written(solver))
        solver.solve(iterations=100)
    every = documented("The tree", "A checkpoint", "An accelerated checkpoint")
    every.remove("start")  # This solver has none.
    lines = ("trial/", "discounted/", "discounted_start/")
    assert seen[0] == {name for name in every if not name.startswith(lines)}
    assert set(itertools.chain(*seen)) == every


def test_sampled_files(written):
    (solver := es.MonteCarloEFCCESolver((np.eye(2), np.eye(2)))).solve(iterations=2)
    common = "Every sampled file"
    assert written(solver) == documented(common, "A sampled checkpoint")
    assert written(solver.correlation_device()) == documented(
        common, "A sampled device"
    )
