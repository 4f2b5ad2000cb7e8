"""The page of a Markov game, in headless Chromium."""

import numpy as np
import pytest
from pages import HOSTILE, tab_to

import efcce_spiel as es
from efcce_spiel.describing import page as page_module
from efcce_spiel.markov.array_game import ArrayState

expect = pytest.importorskip("playwright.sync_api").expect

DILEMMA = np.array([[[5, 0], [10, 1]], [[5, 10], [0, 1]]])
CHICKEN = np.array([[[6, 2], [7, 0]], [[6, 7], [2, 0]]])


def repeated(payoffs, **keywords):
    stay = np.ones((*payoffs.shape[1:], 1))
    return es.MarkovGame.from_arrays([payoffs], [stay], **keywords)


def test_the_punishment_by_keyboard(visit):
    markov = repeated(DILEMMA, discount=0.875)
    device = es.optimal_efcce(markov, tolerance=1e-5).device
    page = visit(es.describe(markov, device, action_names=["Cooperate", "Defect"]))
    cells, values = page.locator(".cell"), page.locator(".values td")
    expect(page.locator("h1")).to_have_text("A Markov game from arrays")
    expect(cells).to_have_text(["100%", "0%", "0%", "0%"])
    expect(values).to_have_text(["40", "at most 40 (the same)"] * 2)
    tab_to(page, ".cell")
    page.keyboard.press("ArrowRight")
    expect(page.get_by_label("Cooperate, Defect: 0%")).to_be_focused()
    page.keyboard.press("Enter")
    expect(page.locator("fieldset label")).to_have_text(
        [" Player 1 left, and was advised another action."]
    )
    expect(page.locator(".outcomes")).to_contain_text("0 to Player 0, 10 to Player 1")
    expect(page.locator(".outcome .bar")).to_have_text(["87.5%", "12.5%"])
    tab_to(page, "button.outcome")
    page.keyboard.press("Enter")
    expect(page.locator("#where")).to_have_text("At step 1")
    expect(page.locator("#where")).to_be_focused()
    expect(page.locator(".punishment")).to_contain_text("Player 1 has left")
    expect(cells).to_have_text(["0%", "0%", "0%", "100%"])
    expect(values).to_have_text(["8", "still obeys", "has left", "8"])
    tab_to(page, "#back")
    page.keyboard.press("Enter")
    expect(page.locator(".punishment")).to_have_count(0)
    expect(page.locator("#back")).to_be_focused()
    assert min(cells.first.bounding_box()[side] for side in ("width", "height")) >= 44


def test_a_move_that_may_be_advice_or_a_deviation(visit):
    """It is a mixture, so there is a choice of parts too."""
    markov = repeated(CHICKEN, discount=0.2, horizon=2)
    device = es.optimal_efcce(markov).device
    page = visit(es.describe(markov, [(0.75, device), (0.25, lambda state: 1)]))
    page.locator(".cell").nth(1).click()
    expect(page.locator("fieldset label")).to_have_count(2)
    page.get_by_label("Player 1 left").check()
    page.click("button.outcome")
    expect(page.locator(".punishment")).to_contain_text("Player 1")
    page.locator(".cell").first.click()
    expect(page.locator(".outcome")).to_have_text(["100%The game ends."])
    page.select_option("#part", label="Part 2, drawn 25% of the time")
    expect(page.locator(".cell")).to_have_text(["0%", "0%", "0%", "100%"])
    expect(page.locator(".values .positive")).to_have_text(["2.4 (2.4 more)"] * 2)


def test_the_figures_are_those_of_each_step(visit):
    """Three players, of whom the last two share the columns, and two states."""
    rng = np.random.default_rng(0)
    rewards = rng.integers(9, size=(2, 3, 2, 2, 2))
    transitions = rng.dirichlet([1, 1], (2, 2, 2, 2))
    markov = es.MarkovGame.from_arrays(
        rewards, transitions, horizon=3, start=[0.5, 0.5]
    )
    odds = np.array([[0.25, 0.5, 1.0], [0.0, 0.75, 0.5]])

    def policy(state, player):
        first = odds[int(str(state)[-1]), player]
        return {0: first, 1: 1 - first}

    joint = np.einsum("sa,sb,sc->sabc", *np.stack([odds, 1 - odds], 2).swapaxes(0, 1))
    values = [np.zeros((2, 3))]
    for _ in range(3):
        later = rewards + np.einsum("sabct,tp->spabc", transitions, values[0])
        values.insert(0, np.einsum("sabc,spabc->sp", joint, later))
    page = visit(es.describe(markov, policy))
    expect(page.locator("#where")).to_have_text("Before the first move")
    for step, state in enumerate([1, 0, 1]):
        page.locator("button.outcome", has_text=f"State {state}").click()
        expect(page.locator(".sides .drawing")).to_have_text(f"State {state}")
        shown = page.locator(".values td:nth-child(2)").all_text_contents()
        assert list(map(float, shown)) == pytest.approx(values[step][state], abs=0.006)
        shares = [float(s[:-1]) for s in page.locator(".cell").all_text_contents()]
        assert shares == pytest.approx(100 * joint[state].ravel(), abs=0.06)
        page.locator(".cell").nth(5).click()
    font = page.locator(".drawing").first.evaluate(
        "e => getComputedStyle(e).fontFamily"
    )
    visits = page.locator("#visited td:nth-child(2)").all_text_contents()
    assert "monospace" in font and sum(map(float, visits)) == pytest.approx(
        3, abs=0.002
    )
    page.locator("#visited button").first.click()
    expect(page.locator(".sides .drawing")).to_have_text(
        page.locator("#visited .drawing").first.text_content()
    )


def test_a_large_graph_keeps_to_its_budget(visit, monkeypatch, tmp_path):
    monkeypatch.setattr(page_module, "_MOST_BYTES", 20_000)
    monkeypatch.setattr(ArrayState, "__str__", lambda s: HOSTILE[s.position % 4] * 3)
    onward = 0.97 * np.eye(300, k=1)[:, None]
    markov = es.MarkovGame.from_arrays(np.ones((300, 1, 1)), onward)
    page = visit(es.describe(markov, es.solve(markov).device))
    held = page.evaluate("positions.length")
    assert (
        10 < held < 300
        and len(page.evaluate("JSON.stringify([dataOf('graph'), texts])")) < 20_000
    )
    expect(page.locator("#stepper")).to_contain_text(f"{held} of the 300 positions")
    expect(page.locator("#stepper")).to_contain_text(
        f"{100 - 100 * 0.97**held:.3g}% of obedient"
    )
    expect(page.locator(".sides .drawing")).to_have_text(HOSTILE[0] * 3)
    page.evaluate(
        "(last) => go({part: 0, step: last, place: last, punished: -1})", held - 1
    )
    page.click(".cell")
    expect(page.locator(".outcome").first).to_contain_text("not in the page")
    assert page.evaluate("window.broken") is None


def test_visits_count_the_parts_that_are_not_shown(visit):
    weights = [0.1, 0.1, 0.2, 0.15, 0.2, 0.25]
    mixture = [(w, lambda state, w=w: {0: w, 1: 1 - w}) for w in weights]
    page = visit(es.describe(repeated(CHICKEN, horizon=3), mixture))
    expect(page.locator("#visited td").nth(1)).to_have_text("3")
    expect(page.locator("#stepper")).to_contain_text("4 of the mixture's 6 parts")
    expect(page.locator("#part option").first).to_contain_text("Part 6, drawn 25%")


def test_jumping_to_the_last_round_by_keyboard(visit):
    """The game's string has running totals, which its one position does not hold."""
    game = "repeated_game(stage_game=matrix_pd(),num_repetitions=30)"
    markov = es.MarkovGame(game, key="repeated")
    page = visit(es.describe(markov, es.solve(markov).device))
    obeying = page.locator(".values td:nth-child(2)")
    expect(obeying).to_have_text(["30", "30"])
    expect(page.locator(".caveat")).to_have_count(0)
    tab_to(page, "#jump")
    page.keyboard.press("End")
    expect(page.locator("#where")).to_have_text("At step 29")
    expect(page.locator("#jump")).to_be_focused()
    expect(obeying).to_have_text(["1", "1"])
    expect(page.locator(".caveat")).to_contain_text("not from your path")
    page.click("#back")
    expect(page.locator("#where")).to_have_text("At step 0")


def test_a_jump_offers_only_steps_at_which_the_position_occurs(visit):
    swap = np.array([[[0.0, 1.0]], [[1.0, 0.0]]])
    markov = es.MarkovGame.from_arrays(np.ones((2, 1, 1)), swap, horizon=5)
    page = visit(es.describe(markov, es.solve(markov).device))
    expect(page.locator("#jump option")).to_have_text(["Step 0", "Step 2", "Step 4"])
    page.select_option("#jump", "2")
    expect(page.locator(".values td").first).to_have_text("3")
    expect(page.locator(".caveat")).to_have_count(0)
