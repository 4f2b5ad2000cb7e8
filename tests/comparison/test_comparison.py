import csv

import pyspiel
import pytest
from conftest import form_of
from open_spiel.python.algorithms import cfr, efr

import efcce_spiel as es
from efcce_spiel import reference
from efcce_spiel.cli.options import command_help
from efcce_spiel.comparison.entrants import ENTRANTS


def test_every_solver_is_scored_by_its_own_play(tmp_path):
    form = form_of("kuhn_poker")
    exact = [name for name in ENTRANTS if "mccfr" not in name and "monte" not in name]
    comparison = es.compare(form, exact, iterations=8)
    assert {
        (r.status, r.curve[0].gap, r.curve[-1].iterations) for r in comparison.results
    } == {("ok", 0.25, 8)}
    gaps = {result.name: result.curve[-1].gap for result in comparison.results}

    for name, cls in [("efcce", es.EFCCESolver), ("efce", es.EFCESolver)]:
        solver = cls(form)
        solver.solve(iterations=8)
        assert gaps[name] == pytest.approx(
            reference.efcce_gap(form.game, solver.correlation_device())
        )
    for name, solver, weights in [
        ("cfr", cfr.CFRSolver(form.game), [1 / 8] * 8),
        ("cfr_plus", cfr.CFRPlusSolver(form.game), [t / 36 for t in range(1, 9)]),
        ("efr_bps", efr.EFRSolver(form.game, "bps"), [1 / 8] * 8),
    ]:
        device = []
        for weight in weights:
            device.append((weight, solver.current_policy().to_tabular()))
            solver.evaluate_and_update_policy()
        assert gaps[name] == pytest.approx(reference.efcce_gap(form.game, device))
    assert gaps["cfr_cpp"] == pytest.approx(gaps["cfr"])
    assert gaps["cfr_simultaneous"] != pytest.approx(gaps["cfr"])

    comparison.save_csv(tmp_path / "gaps.csv")
    with open(tmp_path / "gaps.csv", newline="") as file:
        assert {
            r["solver"]: float(r["efcce_gap"]) for r in csv.DictReader(file)
        } == gaps


def test_peers_that_fail_or_overrun_are_marked(monkeypatch):
    def forever(_):
        while True:
            pass

    monkeypatch.setattr(efr.EFRSolver, "evaluate_and_update_policy", forever)
    monkeypatch.setattr(pyspiel, "CFRSolver", lambda _: 1 / 0)
    comparison = es.compare("kuhn_poker", ["efr_bps", "cfr_cpp", "efcce"], seconds=0.1)
    late, failed, ours = comparison.table().splitlines()[1:]
    assert "over budget" in late and "failed: ZeroDivisionError" in failed
    assert ours.endswith("ok")


def test_the_error_and_the_help_list_all_solvers():
    with pytest.raises(ValueError, match="Unknown solver 'mccfr'") as error:
        es.compare("chess", ["efcce", "mccfr"])
    assert all(
        name in str(error.value) and name in command_help("compare")
        for name in ENTRANTS
    )


def test_labels_stay_text_in_plots(tmp_path):
    (tmp_path / "g.nfg").write_text(r'NFG 1 R "$\frac$ <b>" {"A"} {2} 0 1')
    es.compare(tmp_path / "g.nfg", ["efcce"], iterations=3).save_plot(
        tmp_path / "p.svg"
    )
    assert r"$\frac$ &lt;b&gt;" in (tmp_path / "p.svg").read_text()


def test_accelerated_solvers_are_scored_by_their_device():
    form, names = form_of("kuhn_poker"), ["efcce_accelerated", "efce_accelerated"]
    results = es.compare(form, names, iterations=450).results
    for result, cls in zip(results, (es.EFCCESolver, es.EFCESolver), strict=True):
        solver = cls(form, variant="accelerated")
        for point in result.curve[::7]:
            solver.solve(iterations=point.iterations - solver.num_iterations)
            gap = es.evaluate(form, solver.correlation_device()).efcce_gap
            assert point.gap == pytest.approx(gap, abs=1e-11)


def test_cfr_plus_is_the_same_in_cpp():
    results = es.compare(
        "kuhn_poker", ["cfr_plus", "cfr_plus_cpp"], iterations=8
    ).results
    assert results[0].curve[-1].gap == pytest.approx(results[1].curve[-1].gap)
