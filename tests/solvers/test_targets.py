"""Stopping on the distance, and what is said when a gap flatters unsolved play."""

import functools
import pickle

import pytest
from conftest import DATA, form_of
from random_games import NestedGame, chance, leaf, move, random_game

import efcce_spiel as es
from efcce_spiel.solvers import solver as solver_module
from efcce_spiel.solvers import targets

SOLVERS = pytest.mark.parametrize("kind", [es.EFCCESolver, es.EFCESolver])
VARIANTS = pytest.mark.parametrize("variant", ["paper", "predictive", "accelerated"])
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@functools.cache
def many_types(count=1000, prize=1.0):
    """For each private type, one action pays `prize`, and the other nothing."""
    choices = (move(0, f"type {k}", leaf(0, 0), leaf(prize, 0)) for k in range(count))
    return es.SequenceForm(NestedGame(chance([1 / count] * count, *choices), 2))


def distance(solver):
    return es.evaluate(solver.form, solver.correlation_device()).efcce_dist


@SOLVERS
@VARIANTS
@pytest.mark.parametrize("game", [(1000, 1.0), (2, 1e-9)], ids=["types", "tiny stakes"])
def test_with_no_limit_the_distance_falls_to_a_hundredth(kind, variant, game):
    solver = kind(many_types(*game), variant=variant)
    assert solver.gap() <= 1e-3
    assert solver.solve().stopped_by == "gap"
    assert distance(solver) <= game[1] / 2 / 100


def test_bargaining_with_many_instances():
    solver = es.EFCESolver("bargaining(max_turns=2,max_num_instances=100)")
    uniform = solver.report().efcce_dist
    solver.solve()
    assert distance(solver) <= uniform / 100


@pytest.mark.parametrize("seed", [None, 0])
def test_where_uniform_play_is_an_equilibrium_the_gap_is_enough(seed, monkeypatch):
    monkeypatch.setattr(targets, "DEFAULT_GAP", 0.05)
    result = es.EFCCESolver("matrix_mp", sampling_seed=seed).solve()
    assert result.stopped_by == "gap" and result.iterations < 100_000


def test_a_hundredth_that_is_out_of_reach_is_given_up_with_a_warning(monkeypatch):
    monkeypatch.setattr(targets, "_LEAST_PATIENCE", 5000)
    pennies = [[1 + 1e-9, -1], [-1, 1]], [[-1 - 1e-9, 1], [1, -1]]
    solver = es.EFCCESolver(pennies, variant="paper", max_components=0)
    with pytest.warns(UserWarning, match="give the limit dist"):
        assert solver.solve().stopped_by == "gap"
    assert solver.gap() <= 1e-3


@SOLVERS
@VARIANTS
@pytest.mark.parametrize("seed", range(4))
def test_dist_stops_at_the_first_check_that_meets_it(kind, variant, seed):
    form = es.SequenceForm(random_game(seed, 2))
    solver = kind(form, variant=variant)
    limit = solver.report().efcce_dist / 30
    result = solver.solve(dist=limit)
    assert result.stopped_by == "dist" and distance(solver) <= limit
    earlier = kind(form, variant=variant)
    earlier.solve(iterations=result.iterations - 1 - result.iterations // 32)
    assert distance(earlier) > limit


@SOLVERS
@pytest.mark.parametrize("variant", ["predictive", "accelerated"])
def test_dist_needs_no_iterates(kind, variant):
    form = form_of("kuhn_poker(players=3)")
    whole, bare = (kind(form, variant=variant, max_components=n) for n in (None, 0))
    assert bare.solve(dist=1e-3).iterations == whole.solve(dist=1e-3).iterations


def test_the_first_limit_that_is_met_is_named():
    solve = lambda **limits: es.EFCCESolver(form_of("kuhn_poker")).solve(**limits)  # noqa: E731
    assert solve(gap=1e-2, dist=1e-9).stopped_by == "gap"
    assert solve(gap=1e-9, dist=1e-2).stopped_by == "dist"
    assert solve(dist=1e-9, iterations=3).stopped_by == "iterations"
    with pytest.raises(ValueError, match="dist must be"):
        solve(dist=-1)


@pytest.mark.parametrize(
    ("kind", "file"),
    [
        (es.EFCCESolver, "version_1/efcce_checkpoint.npz"),
        (es.EFCESolver, "version_1/efce_checkpoint.npz"),
        (solver_module.Solver, "version_2/accelerated_checkpoint.npz"),
        (solver_module.Solver, "version_3/accelerated_checkpoint.npz"),
    ],
)
def test_an_old_checkpoint_stops_on_the_distance(kind, file):
    solver = kind.load(DATA / file)
    before = solver._average.score().distance()
    with pytest.MonkeyPatch.context() as patch:  # These runs keep few iterates.
        patch.setattr("warnings.warn", lambda *_, **__: None)
        result = solver.solve(dist=before / 2)
    assert result.stopped_by in ("dist", "device") and result.iterations > 0
    assert solver._average.score().distance() <= before / 2


@SOLVERS
@VARIANTS
def test_a_gap_that_unsolved_play_meets_gets_a_warning(kind, variant):
    with pytest.warns(UserWarning, match="dist=0.005"):
        result = kind(many_types(), variant=variant).solve(gap=1e-3)
    assert result.stopped_by == "gap"
    kind(form_of("kuhn_poker"), variant=variant).solve(gap=1e-2)
    kind("matrix_mp", variant=variant).solve(gap=1e-2)


@pytest.mark.parametrize("limit", [{"gap": 1e-2}, {"dist": 3e-2}, {}], ids=str)
def test_a_device_that_misses_the_limit_gets_a_warning(limit):
    few, many = (es.EFCCESolver("kuhn_poker", max_components=n) for n in (2, None))
    for solver in (few, many):
        solver.solve(**limit)
    many.correlation_device()
    for make in (
        few.correlation_device,
        pickle.loads(pickle.dumps(few)).correlation_device,
        lambda: many.small_device(1),
    ):
        with pytest.warns(UserWarning, match="is short of"):
            make()


def test_a_small_device_grows_until_it_meets_a_distance():
    solver = es.EFCCESolver(form_of("leduc_poker"))
    solver.solve(dist=0.03)
    small = solver.small_device(2, dist=0.03)
    assert len(small) > 2 and es.evaluate(solver.form, small).efcce_dist <= 0.03


@pytest.mark.parametrize("flags", ["", "--output=d.npz", "--max_components=0"])
@pytest.mark.parametrize("concept", ["efcce", "efce"])
def test_the_command(flags, concept, cli):
    many_types().save("types.npz")
    line = f"solve --game=types.npz --concept={concept} {flags}"
    solved = cli(f"{line} --json")
    assert solved["stopped_by"] == "gap" and solved["efcce_dist"] <= 0.005
    solved = cli(f"{line} --dist=1e-4 --json")
    assert solved["stopped_by"] == "dist" and solved["efcce_dist"] <= 1e-4
    assert "--dist" in cli(f"{line} --gap=1e-3")
    assert "distance" in cli(f"{line} --dist=1e-4 --iterations=1", status=1)


def test_sampling_has_no_such_limit(cli):
    line = "solve --game=kuhn_poker --method=monte_carlo --dist=0.1"
    assert "--dist is not for" in cli(line, status=2)


def test_a_checkpoint_remembers_the_limit_that_it_met(tmp_path):
    solver = es.EFCCESolver("leduc_poker", max_components=2)
    solver.solve(gap=1e-3, checkpoint=tmp_path / "run")
    with pytest.warns(UserWarning, match="worse than the run"):
        es.EFCCESolver.load(tmp_path / "run").correlation_device()
