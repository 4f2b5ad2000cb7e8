"""The page in headless Chromium."""

import re

import numpy as np
import pytest
from conftest import form_of
from pages import HOSTILE, tab_to
from random_games import NestedGame, NestedState, chance, leaf, move

import efcce_spiel as es
from efcce_spiel.describing import page as page_module
from efcce_spiel.describing import page_tree

expect = pytest.importorskip("playwright.sync_api").expect

SHERIFF = (
    "sheriff(item_value=5.0,item_penalty=1.0,sheriff_penalty=1.0,max_bribe=2,"
    "max_items=3,num_rounds=1)"
)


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
    expect(left).to_contain_text("Player 0 has left")
    expect(moves_of(left).locator(".mark")).to_have_text(
        ["free move", "best move", "free move"]
    )
    answer = open_move(left, "Bribe(amount=0)")
    expect(moves_of(answer).first).to_have_text(
        "100%InspectionFeedback(will_inspect=True) "
        "Here the game ends: Player 0 gets -3, Player 1 gets 3."
    )
    expect(answer.locator("details")).to_have_count(0)  # The sheriff can't leave too.


def test_filtering_and_sorting(visit, monkeypatch):
    monkeypatch.setattr(page_tree, "_MOST_MOVES", 500)
    view = es.describe(form_of("leduc_poker"), lambda s: {s.legal_actions()[-1]: 1.0})
    page, rows = visit(view), view.strategy()
    keys = page.locator("#strategy td.key code")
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
    tab_to(page, "summary", "PlaceIllegalItems(num=2)")
    page.keyboard.press("Enter")
    tab_to(page, "summary", "Bribe(amount=2)")
    page.keyboard.press("Space")
    expect(page.get_by_text("Player 0 gets -2, Player 1 gets 2")).to_be_visible()
    tab_to(page, "#filter")
    page.keyboard.type("bribe:")
    tab_to(page, "button", "Reach")
    page.keyboard.press("Enter")
    expect(page.locator("td.reach")).to_have_text(["100%", "0%", "0%"])


def test_names_stay_text(visit, monkeypatch):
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
        "(closed) => { for (let s; s = document.querySelector(closed);) s.click(); }",
        "details.move:not([open], .deviating) > summary",
    )
    expect(page.locator("#root .node")).to_have_count(80)
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    boxes = page.locator("#root .node").evaluate_all(
        "(nodes) => nodes.map((node) => node.getBoundingClientRect().toJSON())"
    )
    assert min(box["width"] for box in boxes) > 200
    for depth in range(1, 80):  # Each tenth level starts again from the left.
        shift = boxes[depth]["x"] - boxes[depth - 1]["x"]
        assert shift < -20 if depth % 10 == 0 else shift > 1


@pytest.fixture(scope="module")
def leduc():
    (solver := es.EFCCESolver(form_of("leduc_poker"))).solve(iterations=30)
    names = ["Jack", "Jack", "Queen", "Queen", "King", "King"]
    return es.describe(solver.form, solver.correlation_device(), chance_names=names)


def test_what_a_king_is_advised(visit, leduc, monkeypatch):
    monkeypatch.setattr(page_tree, "_MOST_MOVES", 500)
    page = visit(leduc)
    expect(page.locator("#root .name").first).to_have_text("Jack#0")
    expect(page.locator("#outcomes li").first).to_have_text(
        re.compile(r"^Chance: [JQK]\w+#\d$")
    )
    expect(page.locator("#outcomes li").nth(2)).to_have_text(re.compile("^Player 0: "))
    tab_to(page, "#filter")
    page.keyboard.type("round 1 knows draw 1: king Player 0")
    rows = leduc.strategy(player=0)
    wanted = [
        row.infoset for row in rows if re.search(r"e: [45]\]\[Round 1", row.infoset)
    ]
    assert sorted(page.locator("td.key code").all_text_contents()) == sorted(wanted)
    assert set(page.locator("td.key small").all_text_contents()) == {
        "Knows draw 1: King"
    }
    page.keyboard.type(" raise")
    expect(page.locator("#count")).to_have_text("No infoset matches.")
    tab_to(page, "#with-actions")
    page.keyboard.press("Space")
    raising = [row for row in rows if row.infoset in wanted and row.advice.get(2)]
    expect(page.locator("td.key")).to_have_count(len(raising))
    assert 0 < len(raising) < len(wanted)
    verdict = page.locator(".verdict")
    expect(verdict).to_contain_text("weighted by the chance of getting there")
    expect(verdict).to_contain_text(page.locator("#figures bdi").nth(4).text_content())
    assert "listen" not in page.content() and "stricter" not in page.content()


def test_a_bare_number_gets_the_games_own_description(visit):
    game = es.load_game("tiny_hanabi")
    page = visit(es.describe(game, lambda state: 0, action_names={"p0a1": "Hint"}))
    expect(moves_of(page.locator("#root > .node")).last).to_contain_text("State: p0:d1")
    expect(page.locator("#root .facts").nth(2)).to_have_text(
        "Move 3. Play comes here 25% of the time."
    )
    expect(page.locator("#root .name", has_text="Hint")).to_have_count(1)
    explained = set(page.locator("#tree dt").all_text_contents())
    assert (
        {"never advised"}
        <= set(page.locator("#root .mark").all_text_contents())
        <= explained
    )


def test_the_tree_and_the_table_agree_on_a_later_departure(visit):
    """The only advised action is also the best one, and the advice after it is bad."""
    later = move(0, "second", leaf(0.0), leaf(4.0))
    game = NestedGame(
        chance([0.25, 0.75], move(0, "first\nturn", later, leaf(-1.0)), leaf(0.0)), 1
    )
    page = visit(es.describe(game, lambda state: 0))
    expect(page.locator("td.gain")).to_have_text(["1", "1"])
    expect(page.locator("td.reach")).to_have_text(["25%", "25%"])
    tab_to(page, "summary")
    page.keyboard.press("Enter")
    first = page.locator("#root .node .node").first
    expect(first.locator(".positive").first).to_have_text(
        "Leaving brings 4 at best, 4 more than that."
    )
    tab_to(page, "summary", "What if")
    page.keyboard.press("Enter")
    expect(first.locator(".aside .mark")).to_have_text(["regardless"])
    assert "\\n" not in page.inner_text("main") and "first / turn" in page.inner_text(
        ".verdict"
    )


def test_sorting_goes_by_the_true_gain(visit):
    gains = [1.0001, 1.0004, 1.0002, 1e15]
    turns = [move(0, f"k{k}", leaf(0.0), leaf(gain)) for k, gain in enumerate(gains)]
    game = NestedGame(chance([1 / 3, 1 / 3, 1 / 3, 1e-15], *turns), 1)
    page = visit(es.describe(game, lambda state: 0))
    button = page.get_by_role("button", name="Gain")
    assert min(button.bounding_box()[side] for side in ("width", "height")) >= 44
    button.click()
    expect(page.locator("td.key")).to_have_text(["k1", "k2", "k0", "k3"])
    expect(button).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator("td.key")).to_have_text(["k3", "k0", "k2", "k1"])
    expect(page.locator("td.gain").first).to_have_text("0")  # Its reach shows as 0.
    expect(button).to_be_focused()


def test_a_table_that_is_cut_off_says_so(visit, monkeypatch):
    monkeypatch.setattr(page_module, "_TABLE_BYTES", 3000)
    view = es.describe(form_of("kuhn_poker(players=4)"), lambda state: 0)
    page = visit(view)
    tab_to(page, "#more")
    page.keyboard.press("Enter")
    expect(page.locator("#more")).to_be_hidden()
    expect(page.locator("#strategy tbody tr").nth(30)).to_be_focused()
    shown = page.locator("td.key").all_text_contents()
    missing = max({row.infoset for row in view.strategy()} - set(shown), key=len)
    page.fill("#filter", missing)
    expect(page.locator("#count")).to_contain_text("there may be one among the rest")


def test_an_estimate(visit, monkeypatch):
    monkeypatch.setattr(page_tree, "_MOST_MOVES", 500)
    (solver := es.MonteCarloEFCCESolver("kuhn_poker(players=9)")).solve(iterations=3)
    names = {"action_names": ["Check", "Raise"], "chance_names": list("ABCDEFGHIJ")}
    view = es.describe(solver.game, solver.correlation_device(), seconds=0, **names)
    page = visit(view)
    moves = page.locator("#outcomes li")
    expect(moves.first).to_have_text(re.compile("^Chance: [A-J]$"))
    expect(moves.nth(9)).to_have_text(re.compile("^Player 0: (Check|Raise)$"))
    assert (
        0
        < page.locator("td.advice .unlearned").count()
        < page.locator("td.advice").count()
    )
    expect(page.locator("#tree")).to_contain_text("exact for this device")
    shares = page.locator("td.reach, #outcomes td:first-child").all_text_contents()
    assert all(re.fullmatch(r"[\d.]+% ± [\d.]+%", share) for share in shares)
    assert "± 100%" in page.inner_text("main") and "e+" not in page.inner_text("main")
    page.fill("#filter", "bbbbbbbbbbbb")
    expect(page.locator("#count")).to_contain_text("only infosets that its plays met")


def test_a_game_from_arrays_has_a_title(visit):
    page = visit(es.describe(([[1, 0], [0, 1]],) * 2, np.eye(2) / 2))
    assert page.title() == page.text_content("h1") == "A game from payoff arrays"
