import functools
import json
import os
import pathlib
import shutil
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


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture(params=[1100, 360], ids=["desktop", "phone"])
def visit(browser, tmp_path, request):
    """Opens a view's page. It must fit the width, make no request, and log nothing."""
    size, path, events = (
        {"width": request.param, "height": 700},
        tmp_path / "p.html",
        [],
    )
    page = browser.new_page(offline=True, viewport=size)
    page.set_default_timeout(10_000)
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.on("request", lambda request: events.append(request.url))

    def open_page(view):
        view.save(path)
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") == request.param
        return page

    yield open_page
    page.close()
    assert events == [path.as_uri()]
