import functools
import json
import os
import pathlib
import signal
import tracemalloc

import pytest

import efcce_spiel as es
from efcce_spiel.adapter import handle, replay, walk
from efcce_spiel.cli.main import main

# A background job starts with Ctrl-C ignored, and our solvers would respect that.
signal.signal(signal.SIGINT, signal.default_int_handler)

DATA = pathlib.Path(__file__).parent / "data"

# Sizes, values and gaps from an independent walk over pyspiel states, and from the
# paper's algorithms run as printed in 90-digit arithmetic.
KNOWN = json.loads((DATA / "known_figures.json").read_text())


# These folders test mathematics on many tiny Python games that are known to be sound.
# The replays that look for a faulty game would take a third of their time.
SOUND_GAMES = "describing devices evaluation learning markov optimal policies solvers"


@pytest.fixture(autouse=True)
def short_replays(request, monkeypatch):
    if request.path.parent.name in SOUND_GAMES.split():
        monkeypatch.setitem(replay._FEWEST_STEPS, False, 60)
        monkeypatch.setitem(handle._STEPS_CHECKED, False, 300)
        monkeypatch.setattr(walk, "_STEPS_BEFORE_WALKING", 20)


@functools.cache
def form_of(game_string):
    return es.SequenceForm(game_string)


@pytest.fixture
def outside_data():
    """The folder of third-party game files: gambit/ and openspiel_efg/."""
    folder = os.environ.get("EFCCE_SPIEL_TEST_DATA")
    if not folder:
        pytest.skip("EFCCE_SPIEL_TEST_DATA is not set")
    return pathlib.Path(folder)


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert main(line.split()) == status
        out, err = capfd.readouterr()
        return json.loads(out) if "--json" in line else out + err

    return run


def peak_bytes(function):
    tracemalloc.start()
    try:
        function()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
