"""`describe` as people use it: its inputs, errors, files and the command."""

import csv
import json
import math
import pickle
import re
import time

import numpy as np
import pyspiel
import pytest
from conftest import DATA, form_of
from open_spiel.python import policy as policy_lib
from random_games import NestedGame, NestedState, chance, leaf, move

import efcce_spiel as es
from efcce_spiel.adapter import walk
from efcce_spiel.describing import page, page_tree
from efcce_spiel.describing.rows import Estimated
from efcce_spiel.describing.wording import figure
from efcce_spiel.devices import csv_files

CHICKEN = np.array([[0, 4], [1, 3]]), np.array([[0, 1], [4, 3]])
THIRDS = np.array([[0, 1], [1, 1]]) / 3
LARGE = "kuhn_poker(players=9)"


def sampled(game, epochs=3):
    solver = es.MonteCarloEFCCESolver(game)
    solver.solve(iterations=epochs)
    return solver.correlation_device()


@pytest.fixture(scope="module")
def large():
    return sampled(LARGE, 20)


def read_csv(path):
    with open(path, newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_chicken():
    view = es.describe(CHICKEN, THIRDS)
    assert view.advice([0]) == {0: 0.0, 1: 1.0}
    assert view.advice([1]) == pytest.approx({0: 0.5, 1: 0.5})
    assert view.advice([0], left_at=0) == pytest.approx({0: 1 / 3, 1: 2 / 3})
    assert view.advice(np.array([1]), np.int64(0)) == view.advice((0,), 0)
    assert view.strategy(1) == view.strategy()[1:]
    assert view.strategy()[0]._fields == (
        "player",
        "infoset",
        "reach",
        "advice",
        "gain",
    )
    assert view.outcomes()[0]._fields == ("probability", "history", "moves", "payoffs")
    view.strategy()[0].advice.clear()
    assert view.strategy()[0].advice == pytest.approx({0: 1 / 3, 1: 2 / 3})
    assert pickle.loads(pickle.dumps(view)).strategy() == view.strategy()


def test_it_takes_policies_in_any_shape():
    game = pyspiel.load_game("kuhn_poker")
    table = policy_lib.TabularPolicy(game)
    expected = es.describe(game, table).strategy()
    assert expected[0] == (
        0,
        "0",
        pytest.approx(1 / 3),
        {0: 0.5, 1: 0.5},
        expected[0].gain,
    )
    uniform = pyspiel.UniformRandomPolicy(game)
    for policy in (uniform, [table, uniform], [(1.0, table)], lambda s: table(s)):
        assert es.describe("kuhn_poker", policy).strategy() == expected


@pytest.mark.parametrize(
    ("history", "left_at", "cause"),
    [
        ([], None, "chance moves next"),
        ([0, 1, 0, 0], None, "the game is over"),
        ([0, 1, 0, 0, 0], None, r"over before history\[4\]"),
        ([0, 0], None, r"history\[1\] is 0, and the legal actions there are \[1, 2\]"),
        ([0, 1, 1], None, "player 0 is never advised.*'Bet'.*left_at=2"),
        ([0, 1, 0, 1], 2, "player 1 is never advised.*Only player 0"),
        ([0, 1, 0], 1, "is chance's"),
        ([0, 1, 0], 3, "no move of this history"),
        ([0, 1, 0], -1, "no move of this history"),
        ([0, 1, 0], True, "no move of this history"),
        ("010", None, "sequence of action ids"),
        ([0, 1.0], None, "sequence of action ids"),
        (3, None, "sequence of action ids"),
    ],
)
def test_a_history_that_gets_no_advice(history, left_at, cause):
    view = es.describe(form_of("kuhn_poker"), lambda state: {0: 1.0})
    with pytest.raises(ValueError, match=cause):
        view.advice(history, left_at)


def test_chance_never_draws_an_impossible_outcome():
    turn = move(0, "a", leaf(0.0), leaf(1.0))
    view = es.describe(NestedGame(chance([0.0, 1.0], turn, turn), 1), {"a": {1: 1.0}})
    with pytest.raises(ValueError, match="chance never draws"):
        view.advice([0])
    assert [outcome.history for outcome in view.outcomes()] == [(1, 1)]


def test_a_long_history_does_not_underflow():
    root = leaf(0.0)
    for depth in range(120):
        root = move(0, str(depth), root, leaf(1.0))
    rare = [(0.5, lambda s, p=p: {0: p, 1: 1 - p}) for p in (1e-3, 1e-4)]
    assert es.describe(NestedGame(root, 1), rare).advice([0] * 119)[0] == pytest.approx(
        1e-3
    )


def test_bad_arguments(tmp_path):
    view = es.describe(CHICKEN, THIRDS)
    for call, cause in [
        (lambda: view.outcomes(-1), "count"),
        (lambda: view.strategy(2), "no player 2"),
        (lambda: view.save(tmp_path / "page.pdf"), r"\.html.*\.csv"),
        (lambda: es.describe(CHICKEN, THIRDS, seconds=-1), "seconds"),
        (lambda: es.describe(CHICKEN, THIRDS, seed=0.5), "seed"),
        (lambda: es.describe(LARGE, sampled("kuhn_poker")), "another game"),
        (lambda: es.describe(LARGE, lambda state: {0: 1.0}), "too large"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()
    with pytest.raises(OSError, match="Can't write"):
        view.save(tmp_path / "nowhere" / "page.html")
    assert not list(tmp_path.iterdir())


def test_names_are_those_of_the_game_that_is_given(tmp_path):
    for name in ("Ann", "Bo"):
        (tmp_path / f"{name}.efg").write_text(
            f'EFG 2 R "{name} plays" {{"{name}"}} p "" 1 1 "" {{"{name} stays" ""}} 0 '
            't "" 1 "" {1} t "" 2 "" {0}'
        )
    device = es.CorrelationDevice(tmp_path / "Ann.efg", lambda state: {0: 0.5, 1: 0.5})
    view = es.describe(tmp_path / "Bo.efg", device)
    assert [outcome.moves for outcome in view.outcomes()] == [("Bo stays",), ("",)]
    assert "Ann" not in str(view) and "Bo stays#0 50%, #1 50%" in str(view)


def test_a_python_game_names_its_players():
    game = NestedGame(move(1, "a", leaf(0.0, 0.0), leaf(1.0, 2.0)), 2)
    game.player_names = ["Buyer", "Seller"]
    assert "Buyer: 1, Seller: 2" in str(es.describe(game, {"a": {1: 1.0}}))


@pytest.mark.filterwarnings("ignore:This game is over")
def test_a_game_without_moves(tmp_path):
    view = es.describe(NestedGame(leaf(1.0, 2.0), 2), lambda state: {})
    assert view.outcomes() == [(1.0, (), (), (1.0, 2.0))] and view.strategy() == []
    view.save(tmp_path / "page.html")
    assert "has no moves" in (tmp_path / "page.html").read_text()


def test_the_csv_keeps_text_as_text(tmp_path):
    (tmp_path / "g.efg").write_text(
        'EFG 2 R "" {"@me"} p "" 1 1 "a,\nb" {"=1+1" "-x"} 0 t "" 1 "" {-1} '
        'p "" 1 2 "" {"on"} 0 t "" 2 "" {-3}'
    )
    es.describe(tmp_path / "g.efg", lambda state: {0: 1.0}).save(tmp_path / "s.CSV")
    assert [list(row.values()) for row in read_csv(tmp_path / "s.CSV")] == [
        ["0", "'@me", "P1:1 a,\nb", "1.0", "0.0", "0", "'=1+1", "1.0"],
        ["0", "'@me", "P1:1 a,\nb", "1.0", "0.0", "1", "'-x", "0.0"],
        ["0", "'@me", "P1:2", "0.0", "0.0", "0", "on", ""],
    ]


def test_a_page_keeps_to_its_budget(monkeypatch, tmp_path):
    monkeypatch.setattr(page, "_MOST_BYTES", 60_000)
    monkeypatch.setattr(page, "_TABLE_BYTES", 30_000)
    solver = es.EFCCESolver(form := form_of("leduc_poker"))
    solver.solve(iterations=30)
    view = es.describe(form, solver.correlation_device())
    view.save(tmp_path / "page.html")
    text = (tmp_path / "page.html").read_text()
    assert 50_000 < len(text) < 85_000
    assert 5 < float(re.search(r"([\d.]+)% of obedient play", text)[1]) < 95
    assert re.search(r"the likeliest \d+ of the 936 infosets", text)
    for field in ("reach", "gain"):
        assert max(view.strategy(), key=lambda row: getattr(row, field)).infoset in text


def test_a_large_game_is_played_and_labelled(large, monkeypatch, tmp_path):
    monkeypatch.delattr(walk, "_walk")
    monkeypatch.setattr(page_tree, "_MOST_MOVES", 500)
    view = es.describe(LARGE, large, seconds=0.3)
    rows = view.strategy(0)
    first = [row for row in rows if row.infoset.isdigit()]
    assert len(first) == 10 and sum(row.reach for row in first) == pytest.approx(1)
    assert all(abs(row.reach - 0.1) <= row.reach.error for row in first)
    assert all(math.isnan(row.gain) for row in rows)
    for outcome in view.outcomes():
        state = pyspiel.load_game(LARGE).new_initial_state()
        for action in outcome.history:
            state.apply_action(action)
        assert tuple(state.returns()) == outcome.payoffs
        assert outcome.probability.error > outcome.probability  # It came up by luck.
    view.save(tmp_path / "page.html")
    view.save(tmp_path / "s.csv")
    texts = repr(view), repr(rows[0]), repr(outcome), str(view), view._repr_html_()
    for text in (*texts, (tmp_path / "page.html").read_text()):
        assert "estimate" in text
    line = read_csv(tmp_path / "s.csv")[0]
    assert (line["basis"], line["gain"]) == ("estimate", "")
    assert float(line["reach_error"]) == rows[0].reach.error
    assert pickle.loads(pickle.dumps(rows[0].reach)).error == rows[0].reach.error


def test_a_seed_gives_one_result(large, monkeypatch):
    monkeypatch.setattr("efcce_spiel.support.clock.now", lambda: 0.0)
    one, same, other = (
        es.describe(LARGE, large, s, 0.05).outcomes() for s in (1, 1, 2)
    )
    assert one == same != other


def test_a_large_device_is_saved_as_csv(large, monkeypatch, tmp_path):
    monkeypatch.setattr(csv_files, "_SECONDS_OF_PLAY", 0.02)
    with pytest.warns(UserWarning, match=r"lists [\d,]+ of the device's"):
        large.save(tmp_path / "d.csv")
    rows, components = read_csv(tmp_path / "d.csv"), list(large)
    first = [row for row in rows if row["player"] == "0" and row["infoset"].isdigit()]
    assert {int(row["component"]) for row in first} == set(range(len(components)))
    for row in first:
        state, card = large.game.new_initial_state(), int(row["infoset"])
        for dealt in [card, *(other for other in range(10) if other != card)][:9]:
            state.apply_action(dealt)
        weight, policy = components[int(row["component"])]
        odds = policy.action_probabilities(state)[int(row["action"])]
        assert float(row["probability"]) == pytest.approx(odds, abs=1e-6)
        assert float(row["weight"]) == weight


def test_sampled_chance_has_no_histories(tmp_path):
    game = "negotiation(enable_utterances=False)"
    view = es.describe(game, sampled(game, 1), seconds=0.02)
    assert view.is_estimate and view.strategy() and "next to nothing" in str(view)
    with pytest.raises(ValueError, match="draws its own random events"):
        view.advice([0])
    view.save(tmp_path / "page.html")
    assert "no tree to show" in (tmp_path / "page.html").read_text()


def test_a_slow_walk_is_not_started(monkeypatch):
    root = leaf(0.0)
    for _ in range(3):
        root = chance([1 / 8] * 8, *[root] * 8)
    game = NestedGame(move(0, "a", root, root), 1)
    device, form = sampled(game, 1), es.SequenceForm(game)
    assert not es.describe(game, device).is_estimate
    now, apply = [time.monotonic()], NestedState._apply_action

    def slowly(state, action):
        now[0] += 0.1
        apply(state, action)

    monkeypatch.setattr("efcce_spiel.support.clock.now", lambda: now[0])
    monkeypatch.setattr(NestedState, "_apply_action", slowly)
    assert es.describe(game, device).is_estimate
    assert not es.describe(form, device).is_estimate


def test_a_fault_that_only_the_walk_finds_is_a_warning():
    rare = chance([1e-12, 1 - 1e-12], leaf(math.nan), leaf(1.0))
    game = NestedGame(move(0, "a", rare, leaf(0.0)), 1)
    with pytest.warns(UserWarning, match="can't be walked.*must be finite"):
        assert es.describe(game, sampled(game, 1)).is_estimate


@pytest.mark.parametrize(
    "name",
    ["1/device.npz", "1/device.json", "1/plan_device.npz", "2/sampled_device.npz"],
)
def test_the_command_describes_any_saved_device(name, cli, tmp_path):
    path = DATA / f"version_{name}"
    device = es.CorrelationDevice.load(path)
    view = es.describe(device.form, device)
    assert cli(f"describe --device={path} --output=p.html --noprogress").startswith(
        str(view)
    )
    view.save("q.html")
    assert (tmp_path / "p.html").read_text() == (tmp_path / "q.html").read_text()
    found = cli(f"describe --device={path} --outcomes=1 --output=s.csv --json")
    rows = [row._asdict() for row in view.strategy()]
    assert found["strategy"] == json.loads(json.dumps(rows))
    assert len(found["outcomes"]) == 1 and read_csv("s.csv")


def test_the_command_on_a_large_game(large, cli, monkeypatch):
    large.save("d.npz")
    found = cli("describe --device=d.npz --seconds=0.02 --json")
    assert found["is_estimate"] and found["strategy"][0]["gain"] is None
    assert found["outcomes"][0]["probability_error"] > 0 < found["value_errors"][0]
    assert "End the name in .html" in cli("describe --device=d.npz --output=d.npz", 2)
    assert "Name a device" in cli("describe", 2)
    monkeypatch.setattr(csv_files, "_SECONDS_OF_PLAY", 0.02)
    line = "--method=monte_carlo --iterations=3 --estimate_seconds=0.05 --output=d.csv"
    cli(f"solve --game={LARGE} {line}")
    assert read_csv("d.csv")


def test_an_offset_hides_no_difference(tmp_path):
    view = es.describe(
        [payoffs + 1e7 for payoffs in CHICKEN], np.array([[1, 0], [0, 0]])
    )
    view.save(tmp_path / "page.html")
    assert "10000001 at best, 1 more than" in (tmp_path / "page.html").read_text()
    assert "10000000, 10000000" in str(view) and "Player 1: 10000000" in str(view)
    assert figure(Estimated(100000.53, 0.054)) == "100000.53 ± 0.054"


def test_a_payoff_that_is_rounding_prints_as_0():
    root = move(0, "a", leaf(0.1 + 0.2 - 0.3), leaf(1.0), leaf(-1e30))
    printed = str(es.describe(NestedGame(root, 1), {"a": {0: 0.5, 1: 0.25, 2: 0.25}}))
    assert re.findall(r"(\S+) +a\d\n", printed) == ["0", "1", "-1e+30"]


def test_the_game_that_is_given_is_the_one_that_is_played():
    """With sampled chance, nothing tells two games of one name apart."""
    kind = {"chance_mode": pyspiel.GameType.ChanceMode.SAMPLED_STOCHASTIC}
    old, new = (
        NestedGame(move(0, "a", leaf(x), leaf(x)), 1, **kind) for x in (1.0, 9.0)
    )
    device = sampled(old, 1)
    for game, payoff in ((new, 9.0), (old, 1.0)):
        assert es.describe(game, device, 0, 0.01).outcomes()[0].payoffs == (payoff,)


def test_a_slip_names_the_remedy():
    for given in ("device.npz", es.EFCCESolver("kuhn_poker")):
        with pytest.raises(TypeError, match=r"correlation_device\(\).*load\(path\)"):
            es.describe("kuhn_poker", given)


def test_an_expectation_is_exact_on_a_tree():
    uniform = es.describe("kuhn_poker", lambda state: {0: 0.5, 1: 0.5})
    assert uniform.expectation(lambda end: end.returns()[0]) == pytest.approx(1 / 8)
    assert uniform.expectation(lambda end: len(end.history()) == 5) == pytest.approx(
        0.25
    )
    with pytest.raises(TypeError, match="function of the terminal state"):
        uniform.expectation(0)


def test_an_expectation_from_plays_has_its_error():
    game = es.load_game("kuhn_poker(players=9)")
    device = es.MonteCarloEFCCESolver(game).correlation_device()
    mean = es.describe(game, device, seconds=0.3).expectation(
        lambda s: s.history()[0] < 3
    )
    assert abs(mean - 0.3) <= mean.error < 0.2


def test_names_reach_the_outcomes_the_tables_and_the_files(cli, tmp_path):
    names = {"action_names": {"Bet": "Raise", 0: "Check"}, "chance_names": list("JQK")}
    view = es.describe("kuhn_poker", lambda state: len(state.history()) % 2, **names)
    assert view.outcomes(1)[0].moves == ("J", "Q", "Check", "Raise", "Check")
    view.save(tmp_path / "s.csv")
    assert "Raise" in str(view) and ",1,Raise," in (tmp_path / "s.csv").read_text()
    es.CorrelationDevice("kuhn_poker", lambda state: 1).save("d.npz")
    fields = cli("describe --device=d.npz --chance_names=J,Q,K --json")
    assert fields["outcomes"][0]["moves"] == ["J", "Q", "Bet", "Bet"]
    assert (
        fields["players"] == ["Player 0", "Player 1"]
        and len(fields["player_figures"]) == 2
    )
    for bad in "JQK", [1, 2], {0.5: "J"}:
        with pytest.raises(ValueError, match="chance_names must be"):
            es.describe("chess", None, chance_names=bad)
