"""Users' solvers, seeds, all four figures, and what OpenSpiel's EFR gets wrong."""

import csv
import functools
import pickle
import sys

import numpy as np
import pyspiel
import pytest
from conftest import form_of
from matplotlib.figure import Figure
from open_spiel.python import policy
from open_spiel.python.algorithms import cfr, efr, external_sampling_mccfr

import efcce_spiel as es
from efcce_spiel import reference
from efcce_spiel.comparison.results import Comparison, Point, Result
from efcce_spiel.support import plots

FIGURES = "efcce_gap", "efce_gap", "nfcce_gap", "efcce_dist"
SHERIFF = "sheriff(num_rounds=1)"


class Wanderer:
    """It plays a new random policy each time, and overwrites its table in place."""

    def __init__(self, game, seed):
        self._table, self._rng = policy.TabularPolicy(game), np.random.default_rng(seed)

    def current_policy(self):
        return self._table

    def iteration(self):
        odds = self._table.action_probability_array
        odds[:] = self._rng.dirichlet([1, 1], len(odds))


def by_hand(form, solver, step, count):
    """Returns the device after each iteration."""
    played = []
    for _ in range(count):
        played.append(solver.current_policy().to_tabular())
        step(solver)
    return [[(1 / n, each) for each in played[:n]] for n in range(1, count + 1)]


def assert_rows(rows, form, devices):
    assert [row.iterations for row in rows] == list(range(1, len(devices) + 1))
    for row, device in zip(rows, devices, strict=True):
        report = es.evaluate(form, device)
        assert row.efcce_gap == pytest.approx(reference.efcce_gap(form.game, device))
        assert row[4:] == pytest.approx([getattr(report, name) for name in FIGURES])


def test_rows_are_those_of_a_loop_by_hand():
    form = form_of("kuhn_poker")
    race = es.compare(
        form, ["efr_tips", ("mine", Wanderer)], iterations=5, seeds=[3, 7]
    )
    rows = pickle.loads(pickle.dumps(race)).rows()
    assert rows[0]._fields == ("solver", "seed", "iterations", "seconds", *FIGURES)
    assert [row[:2] for row in rows[::5]] == [
        ("efr_tips", None),
        ("mine", 3),
        ("mine", 7),
    ]
    tips = efr.EFRSolver(form.game, "tips")
    assert_rows(
        rows[:5], form, by_hand(form, tips, type(tips).evaluate_and_update_policy, 5)
    )
    assert_rows(
        rows[10:], form, by_hand(form, Wanderer(form.game, 7), Wanderer.iteration, 5)
    )


@pytest.mark.parametrize("name", ["efcce", "efce_paper", "efcce_accelerated"])
def test_our_own_solvers_have_all_four_figures(name):
    form, (concept, _, variant) = form_of("kuhn_poker(players=3)"), name.partition("_")
    cls = es.EFCESolver if concept == "efce" else es.EFCCESolver
    solver = cls(form, variant=variant or "predictive")
    for row in es.compare(form, [name], iterations=1100).rows()[::23]:
        solver.solve(iterations=row.iterations - solver.num_iterations)
        report = es.evaluate(form, solver.correlation_device())
        assert row[4:] == pytest.approx(
            [getattr(report, f) for f in FIGURES], abs=1e-11
        )


def test_the_last_iterate():
    form, names = form_of("kuhn_poker"), ["efcce", "cfr", "mccfr_outcome_cpp"]
    race = es.compare(form, names, iterations=6, last_iterate=True)
    solvers = es.EFCCESolver(form), cfr.CFRSolver(form.game)
    for result, solver in zip(race.results, solvers, strict=False):
        for _ in range(6):
            solver.evaluate_and_update_policy()
        expected = reference.efcce_gap(form.game, [(1, solver.current_policy())])
        assert result.curve[-1].gap == pytest.approx(expected)
    assert "no method current_policy" in race.results[2].status
    assert "of the last iterate" in race.table()


def test_seeds_give_the_mean_and_the_spread(tmp_path):
    names = ["mccfr_external_cpp", "efcce_monte_carlo", "cfr_cpp"]
    race, again = (es.compare("kuhn_poker", names, iterations=4, seeds=3) for _ in "ab")
    assert [result.seed for result in race.results] == [0, 1, 2, 0, 1, 2, None]
    assert [row[4:] for row in race.rows()] == [row[4:] for row in again.rows()]
    ends = [result.rows()[-1].efcce_dist for result in race.results[:3]]
    lines = race.table("efcce_dist").splitlines()
    assert f"{np.mean(ends):.2e} +- {np.std(ends, ddof=1):.1e} (3 seeds)" in lines[1]
    assert len(lines) == 4 and len(set(ends)) == 3 and "+-" not in lines[3]
    axes = pytest.importorskip("matplotlib.figure").Figure().subplots()
    for against in ("seconds", "iterations"):
        line, *_ = race.plot(axes, "efcce_dist", against)
        assert line.get_ydata()[-1] == pytest.approx(np.mean(ends))
    race.save_csv(tmp_path / "r.csv")
    header, first, *_ = csv.reader((tmp_path / "r.csv").read_text().splitlines())
    assert " ".join(header).startswith(
        "game solver label iterations seconds efcce_gap setup_seconds "
        "evaluation_seconds status seed"
    )
    cells = dict(zip(header, first, strict=True))
    assert [float(cells[name]) for name in FIGURES] == list(race.rows()[0][4:])


class Breaks(Wanderer):
    def iteration(self):
        if self._rng.random() < 0.5:
            raise RuntimeError("out of\nideas")


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda game: 1 / 0, "ZeroDivisionError"),
        (lambda game: sys.exit("no GPU"), "no GPU"),
        (lambda game: None, "returned None"),
        (Breaks, "RuntimeError: out of ideas"),
        (external_sampling_mccfr.ExternalSamplingSolver, "no method current_policy()"),
        (lambda _: type("S", (), {"current_policy": dict})(), "no method iteration()"),
        (lambda game: Wanderer(es.load_game("matrix_mp"), 0), "missing"),
    ],
)
def test_a_users_solver_that_fails_stops_no_other(make, reason):
    race = es.compare("kuhn_poker", [("=mine", make), "efcce"], iterations=9)
    mine, ours = race.results
    assert mine.status.startswith("failed") and reason in mine.status
    assert ours.status == "ok" and reason in race.table()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"solvers": ("efcce", Wanderer)}, "pair of a name"),
        ({"solvers": [(Wanderer, "mine")]}, "pair of a name"),
        ({"solvers": ["cfr", ("cfr", Wanderer)]}, "Two solvers"),
        ({"seeds": 0}, "at least 1"),
        ({"seeds": []}, "empty"),
        ({"seeds": [1, -1]}, "at least 0"),
    ],
)
def test_mistakes_are_refused_before_a_walk(keywords, message):
    with pytest.raises(ValueError, match=message):
        es.compare("chess", **keywords)


def test_faulty_efr_types_are_marked():
    def faults(game):
        race = es.compare(game, ["efr_all"], iterations=1)
        assert [result.status for result in race.results] == ["ok"] * 9
        assert race.table().count("*") == 2 * sum(bool(r.fault) for r in race.results)
        return {r.name.removeprefix("efr_"): r.fault for r in race.results if r.fault}

    assert faults("matrix_rps") == {}
    assert faults("kuhn_poker") == dict.fromkeys(
        ["csps", "tips", "bhv"], "lacks deviations"
    )
    found = faults(SHERIFF)
    assert len(found) == 7 and all("action ids" in fault for fault in found.values())
    assert not {"blind_cf", "informed_cf"} & set(found)


@pytest.mark.parametrize(
    ("kind", "has", "lacks"),
    [
        ("blind action", {0.25}, set()),
        ("informed action", {0.25}, set()),
        ("blind cf", {1}, set()),
        ("informed cf", {1}, set()),
        ("bps", {1, 0.25}, set()),
        ("cfps", {1, 0.25}, set()),
        ("csps", {1, 0.25}, {0.75}),
        ("tips", {1}, {0.25, 0.75}),
        ("bhv", {1}, {0.25, 0.75}),
    ],
)
def test_the_weights_that_openspiel_gives_each_type(kind, has, lacks):
    """Player 0 of Kuhn poker passed with the probability 1/4, and moves again.

    `lacks` has the weights that the type's definition asks for too.
    """
    solver = efr.EFRSolver(es.load_game("kuhn_poker"), kind)
    deviations = solver._info_state_nodes["0pb"].relizable_deviations
    memory = [{0: 0.25, 1: 0.75}]
    weights = {each.player_deviation_reach_probability(memory) for each in deviations}
    assert weights == has and not weights & lacks


def test_openspiels_efr_misreads_action_ids():
    table = policy.TabularPolicy(es.load_game(SHERIFF))
    legal = table.states[0].legal_actions()
    (read,) = efr.create_probs_from_index([[legal, 0]], table)
    assert read != table.action_probabilities(table.states[0]) and legal[0] != 0


def test_the_command(cli):
    line = "compare --game=kuhn_poker --solvers=efcce,mccfr_outcome_cpp --iterations=3"
    text = cli(f"{line} --seeds=2 --figure=efcce_dist --plot=p.svg --against=seconds")
    assert "EFCCE distance" in text and "(2 seeds)" in text
    results = cli(f"{line} --seeds=2 --json")["results"]
    assert [result["seed"] for result in results] == [None, 0, 1]
    assert set(results[0]["curve"][0]) == {"iterations", "seconds", "gap", *FIGURES}


def test_a_mean_says_how_many_seeds_failed():
    class Fragile(Wanderer):
        def __init__(self, game, seed):
            super().__init__(game, seed)
            if seed != 2:
                self.iteration = lambda: 1 / 0

    race = es.compare(form_of("kuhn_poker"), {"it": Fragile}, iterations=2, seeds=3)
    assert "(1 of 3 seeds)" in race.table()
    assert "1 / 0" in race.results[0].traceback and not race.results[2].traceback
    (line,) = race.plot(Figure().subplots())
    assert line.get_label() == "it (1 of 3 seeds)"


def test_a_plot_marks_a_solver_that_broke_off():
    class Dies(Wanderer):
        left = 2

        def iteration(self):
            self.left -= 1
            return 1 / self.left

    race = es.compare(form_of("kuhn_poker"), {"it": Dies}, iterations=5, seeds=2)
    (line,) = race.plot(Figure().subplots())
    assert line.get_label() == "it (failed)"


def test_seeds_whose_times_do_not_overlap_keep_their_whole_curve():
    """The first seed pays 100 s for compiling, and so does fewer iterations."""
    slow = [Point(1, 100.0, 0.8), Point(2, 101.0, 0.4)]
    quick = [Point(k, float(k), 1 / k) for k in (1, 2, 3, 4)]
    runs = [Result("it", "it", curve=c, seed=s) for s, c in enumerate([slow, quick])]
    race = Comparison("game", 0.0, tuple(runs))
    (line,) = race.plot(Figure().subplots(), against="seconds")
    assert line.get_xdata() == pytest.approx([50.5, 51, 51.75, 52.5])
    assert line.get_ydata() == pytest.approx([0.9, 0.65, (0.6 + 1 / 3) / 2, 0.325])
    assert "3.25e-01" in race.table() and "52.500" in race.table()


@pytest.mark.parametrize("limits", [(2.9, 5.1), (0.12, 3.8), (3.01, 3.02), (2.1, 19)])
def test_a_short_axis_has_numbers(limits):
    axes = Figure().subplots()
    axes.set(yscale="log", ylim=limits)
    plots.plain_log_axis(axes.yaxis)
    labels = [each.get_text() for each in axes.get_yticklabels(which="both")]
    assert sum(limits[0] <= float(each or 0) <= limits[1] for each in labels) >= 2


def test_a_subclass_of_a_native_solver_is_read_through_its_own_method():
    class Averaged(pyspiel.CFRSolver):
        def current_policy(self):
            return self.tabular_average_policy()

    form = form_of("kuhn_poker")
    race = es.compare(form, ("mine", Averaged), iterations=20, last_iterate=True)
    solver = Averaged(form.game)
    for _ in range(20):
        solver.evaluate_and_update_policy()
    expected = es.evaluate(form, solver.current_policy()).efcce_dist
    assert race.rows()[-1].efcce_dist == pytest.approx(expected)


def test_a_seed_that_the_user_fixed_is_kept():
    form, fixed = form_of("kuhn_poker"), functools.partial(Wanderer, seed=42)
    ours = es.compare(form, [("a", fixed)], iterations=3, seeds=2)
    theirs = es.compare(form, [("a", Wanderer)], iterations=3, seeds=[42])
    assert [row[4:] for row in ours.rows()] == [row[4:] for row in theirs.rows()]
