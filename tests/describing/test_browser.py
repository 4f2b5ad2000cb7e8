"""The page in headless Chromium."""

import shutil

import numpy as np
import pytest
from conftest import form_of
from random_games import NestedGame, NestedState, chance, leaf, move

import efcce_spiel as es

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect

SHERIFF = (
    "sheriff(item_value=5.0,item_penalty=1.0,sheriff_penalty=1.0,max_bribe=2,"
    "max_items=3,num_rounds=1)"
)
HOSTILE = [
    "</script><script>window.broken = 1</script>",
    '<img src="x.png" onerror="window.broken = 1">',
    "<!--<script> &amp; \"'` ${1} é\U0001f0a1",
    "</title></style></table><b id=bold>",
]


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (path := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("Chromium is not on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=["--disable-quic"])


@pytest.fixture
def visit(browser, tmp_path):
    """Opens a view's page. It must make no request, and log nothing."""
    page, path, events = browser.new_page(offline=True), tmp_path / "page.html", []
    page.set_default_timeout(10_000)
    page.on("console", lambda message: events.append(message.text))
    page.on("pageerror", lambda error: events.append(str(error)))
    page.on("request", lambda request: events.append(request.url))

    def open_page(view):
        view.save(path)
        page.goto(path.as_uri())
        return page

    yield open_page
    page.close()
    assert events == [path.as_uri()]


@pytest.fixture(scope="module")
def sheriff():
    """One item and a bribe of 1 are advised. Any other bribe is inspected."""

    def advise(state):
        if state.current_player() == 0:
            return {7 if state.history() else 3: 1.0}
        return {int(state.history()[-1] != 7): 1.0}

    return es.describe(form_of(SHERIFF), advise)


def moves_of(node):
    return node.locator("xpath=./*[contains(@class, 'move')]")


def open_move(node, name):
    details = node.locator(f"xpath=./details[summary[contains(., '{name}')]]")
    details.locator("xpath=./summary").click()
    return details.locator("xpath=./div")


def test_opening_a_deviation(visit, sheriff):
    root = visit(sheriff).locator("#root > .node")
    expect(moves_of(root).last).to_contain_text("never advised")
    expect(moves_of(root).last).to_contain_text(
        "Player 0 then expects 14 at best, 10 more than by obeying"
    )
    left = open_move(root, "PlaceIllegalItems(num=3)")
    expect(left).to_contain_text("Player 0 has stopped listening")
    expect(moves_of(left).locator(".mark")).to_have_text(
        ["free move", "best move", "free move"]
    )
    answer = open_move(left, "Bribe(amount=0)")
    expect(moves_of(answer).first).to_have_text(
        "100%InspectionFeedback(will_inspect=True) "
        "Here the game ends: Player 0 gets -3, Player 1 gets 3."
    )
    expect(answer.locator("details")).to_have_count(0)  # The sheriff can't leave too.


def test_filtering_and_sorting(visit):
    view = es.describe(form_of("leduc_poker"), lambda s: {s.legal_actions()[-1]: 1.0})
    page, rows = visit(view), view.strategy()
    keys = page.locator("#strategy td.key")
    expect(page.locator("#count")).to_have_text("Showing 30 of 936.")
    page.click("#more")
    expect(keys).to_have_count(60)
    page.fill("#filter", "[PRIVATE: 2][round 1]")
    wanted = [row.infoset for row in rows if "[Private: 2][Round 1]" in row.infoset]
    assert sorted(keys.all_text_contents()) == sorted(wanted)
    expect(page.locator("#more")).to_be_hidden()
    page.fill("#filter", "no such text")
    expect(page.locator("#count")).to_have_text("No infoset matches.")
    page.fill("#filter", "")
    gains = sorted(float(f"{row.gain:.3g}") for row in rows)
    for expected in (gains[::-1], gains):
        page.get_by_role("button", name="Gain").click()
        shown = page.locator("td.gain").all_text_contents()
        assert list(map(float, shown)) == pytest.approx(expected[:30], abs=1e-12)


def test_the_keyboard_reaches_everything(visit, sheriff):
    page = visit(sheriff)

    def tab_to(selector, text=""):
        is_there = (
            "([s, t]) => document.activeElement.matches(s)"
            " && document.activeElement.textContent.includes(t)"
        )
        for _ in range(30):
            page.keyboard.press("Tab")
            if page.evaluate(is_there, [selector, text]):
                return
        raise AssertionError(f"Tab does not reach {selector}")

    tab_to("summary", "PlaceIllegalItems(num=2)")
    page.keyboard.press("Enter")
    tab_to("summary", "Bribe(amount=2)")
    page.keyboard.press("Space")
    expect(page.get_by_text("Player 0 gets -2, Player 1 gets 2")).to_be_visible()
    tab_to("#filter")
    page.keyboard.type("bribe:")
    tab_to("button", "Reach")
    page.keyboard.press("Enter")
    expect(page.locator("td.reach")).to_have_text(["1", "0", "0"])


def test_names_stay_text(visit, monkeypatch, browser):
    monkeypatch.setattr(NestedState, "_action_to_string", lambda s, p, a: HOSTILE[a])
    monkeypatch.setattr(NestedGame, "__str__", lambda game: "".join(HOSTILE))
    answer = move(1, HOSTILE[2] + HOSTILE[0], *[leaf(0.0, float(a)) for a in range(4)])
    game = NestedGame(move(0, HOSTILE[1], *[answer] * 4), 2)
    game.player_names = [HOSTILE[3], HOSTILE[0]]
    view = es.describe(game, np.full((4, 4), 1 / 16))
    page = visit(view)
    assert page.title() == page.text_content("h1") == "".join(HOSTILE)
    assert page.locator("#grid th").all_text_contents() == HOSTILE * 2
    assert page.locator("td.player").all_text_contents() == game.player_names
    assert page.locator("td.key").all_text_contents() == [HOSTILE[1], answer[2]]
    assert page.locator("td.advice .name").all_text_contents() == HOSTILE * 2
    assert set(page.locator("#root .name").all_text_contents()) == set(HOSTILE)
    report = es.evaluate(game, np.full((4, 4), 1 / 16))
    for html in (None, view._repr_html_(), report._repr_html_()):
        if html is not None:
            page.set_content(html)
        assert HOSTILE[3] in page.text_content("body")
        assert page.locator("table").count() and not page.locator("img, #bold").count()
        assert page.evaluate("window.broken") is None


def test_the_grid_has_player_0_in_its_rows(visit):
    turns = [
        move(0, "row", *[leaf(10.0 * r + c, 0.0) for r in range(2)]) for c in range(3)
    ]
    policy = {"row": {0: 0.25, 1: 0.75}, "column": {2: 1.0}}
    page = visit(es.describe(NestedGame(move(1, "column", *turns), 2), policy))
    expect(page.locator("#grid td b")).to_have_text(
        ["0%", "0%", "25%", "0%", "0%", "75%"]
    )
    expect(page.locator("#grid td small").nth(4)).to_have_text("11, 0")


def test_a_deep_tree_with_long_names_fits_a_phone(visit, monkeypatch):
    monkeypatch.setattr(NestedState, "_action_to_string", lambda s, p, a: f"{a}" * 60)
    root = leaf(0.0)
    for depth in range(40):
        root = chance([1.0], move(0, f"{depth}" + "x" * 300, root, leaf(1.0)))
    page = visit(es.describe(NestedGame(root, 1), lambda state: {0: 1.0}))
    page.set_viewport_size({"width": 360, "height": 700})
    page.evaluate(
        "for (let s; s = document.querySelector('details:not([open]) > summary');)"
        " s.click()"
    )
    expect(page.locator("#root .node")).to_have_count(80)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert page.locator("#root .node").last.bounding_box()["width"] > 200
