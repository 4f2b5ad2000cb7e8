"""The best equilibrium of a Markov game, against that of its tree."""

import collections
import itertools
import pickle

import numpy as np
import pytest
from conftest import DATA
from rule_games import RuleGame, random_arrays, random_game

import efcce_spiel as es
from efcce_spiel.markov import hard_stages, scratch
from efcce_spiel.optimal import on_graph
from efcce_spiel.support import archive, clock

CHICKEN = np.array([[[6, 2], [7, 0]], [[6, 7], [2, 0]]])
DILEMMA = np.array([[[5, 0], [10, 1]], [[5, 10], [0, 1]]])
REPEATED = "repeated_game(stage_game=matrix_{}(),num_repetitions={})".format
FORMAT = "efcce_spiel.markov_device"
GAPS = "efcce_gap", "efce_gap", "nfcce_gap", "efcce_dist"


def repeated(payoffs, **keywords):
    stay = np.ones((*payoffs.shape[1:], 1))
    return es.MarkovGame.from_arrays([payoffs], [stay], **keywords)


def short_game(seed):
    """Some have three players, some have turns, and some have players who wait."""
    if seed % 3 == 0:
        arrays = random_arrays(seed, 2 + seed % 2, states=2)
        return es.MarkovGame.from_arrays(*arrays, horizon=3 - seed % 2)
    game = random_game(seed, 2, in_turns=seed % 3 == 1)
    game.horizon -= 1
    return es.MarkovGame(game)


def check_on_the_tree(markov, weights, concept):
    """Returns our best, and the tree's."""
    best = es.optimal_efcce(markov, weights, concept=concept)
    form = es.SequenceForm(markov)
    listed, ours = es.evaluate(form, best.device), es.evaluate(markov, best.device)
    assert listed.values == pytest.approx(best.values, abs=1e-9)
    assert ours.values == pytest.approx(best.values, abs=1e-12)
    assert ours.efcce_dist <= best.gap + 1e-12 < 1e-9
    assert getattr(ours, f"{concept}_gap") < 1e-9
    for name in GAPS:
        assert getattr(listed, name) <= getattr(ours, name) + 1e-9
        for one, other in zip(listed.players, ours.players, strict=True):
            assert getattr(one, name) <= getattr(other, name) + 1e-9
    truth = es.optimal_efcce(form, weights, concept=concept)
    assert truth.proven_optimal
    assert best.value - 1e-6 <= truth.value <= best.upper_bound + 1e-6
    assert not best.proven_optimal or best.value == pytest.approx(truth.value, abs=1e-6)
    return best, truth


@pytest.mark.parametrize("seed", range(12))
def test_the_tree_confirms_it(seed):
    markov = short_game(seed)
    weights = np.random.default_rng(seed).normal(size=markov.game.num_players())
    concept = "efce" if seed % 4 == 3 else "efcce"
    check_on_the_tree(markov, weights if seed % 2 else None, concept)


@pytest.mark.parametrize(
    ("game", "total", "bound"),
    [
        (REPEATED("cd", 2), 34 / 3, 12),
        (REPEATED("cd", 3), 52 / 3, 18),
        (REPEATED("cd", 4), 70 / 3, 24),
        (REPEATED("cd", 100), 1798 / 3, 600),
        (REPEATED("pd", 50), 100, 500),
    ],
)
def test_known_totals(game, total, bound):
    best = es.optimal_efcce(game if bound > 100 else es.MarkovGame(game))
    assert (best.value, best.upper_bound) == pytest.approx((total, bound))
    assert (best.stopped_by, best.proven_optimal) == ("loose_bound", False)


def test_a_tolerance_stops_cooperation_from_unravelling():
    markov = repeated(DILEMMA, discount=0.875, horizon=9999)
    assert es.optimal_efcce(markov).value == pytest.approx(16)
    for keywords in {}, {"objective": "egalitarian"}, {"concept": "efce"}:
        best = es.optimal_efcce(markov, tolerance=1e-5, **keywords)
        assert best.values == pytest.approx((40, 40)) and best.gap <= 1e-5
        assert (best.stopped_by, best.proven_optimal) == ("tolerance", False)
    view = es.describe(markov, best.device)
    assert view.joint() == pytest.approx(np.array([[1, 0], [0, 0]]))
    assert view.advice([0, 0, 0, 0], left_at=0) == {0: 1.0, 1: 0.0}
    assert view.advice([1, 0, 0, 0], left_at=0) == {0: 0.0, 1: 1.0}
    with pytest.raises(ValueError, match="left_at=0"):
        view.joint([1, 0, 0])


@pytest.mark.parametrize("tolerance", [1.0, 0.2])
def test_the_distance_counts_the_steps_whose_incentives_are_ignored(tolerance):
    markov = repeated(DILEMMA, discount=0.7, horizon=25)
    best = es.optimal_efcce(markov, tolerance=tolerance)
    report = es.evaluate(markov, best.device)
    assert best.value == pytest.approx(10 * (1 - 0.7**25) / 0.3)
    assert report.efcce_dist == pytest.approx(best.gap) and report.is_upper_bound
    assert 2 * 5 * 0.7**24 - 1e-12 <= best.gap <= tolerance  # Both defect at the end.


def test_unequal_weights_keep_the_threats_in_force():
    markov = repeated(DILEMMA, discount=0.875)
    best = es.optimal_efcce(markov, [1, 0], tolerance=1e-5)
    assert 71 < best.value <= 72 and best.values[1] >= 8  # That is their minimax value.
    corners = best.region()
    assert len(corners) == 3 and corners[0] == pytest.approx([8, 8])


def test_constraints_mix_devices():
    markov = repeated(DILEMMA, discount=0.875)
    best = es.optimal_efcce(markov, subject_to=[(0, 50, None)], tolerance=1e-5)
    report = es.evaluate(markov, best.device)
    assert best.values == pytest.approx((50, 30)) == report.values
    assert report.efcce_dist <= best.gap + 1e-12 < 1e-5
    for lowest, verdict in (78, "does not prove"), (81, "proves"):
        with pytest.raises(ValueError, match=f"the bound {verdict}"):
            es.optimal_efcce(markov, subject_to=[(0, lowest, None)], tolerance=1e-5)


def test_a_proof_needs_the_best_play_and_no_gain():
    stag_hunt = np.array([[[4, 0], [3, 3]], [[4, 3], [0, 3]]])
    best = es.optimal_efcce(repeated(stag_hunt, horizon=20))
    assert best.proven_optimal and best.upper_bound == pytest.approx(best.value)
    assert best.value == 160
    by_a_hair = np.array([[[4, 0], [4 + 1e-12, 3]], [[4, 4 + 1e-12], [0, 3]]])
    assert not es.optimal_efcce(repeated(by_a_hair, horizon=1)).proven_optimal


def test_advice_after_leaving_is_that_of_the_listed_device():
    markov = repeated(CHICKEN, horizon=3)
    device = es.optimal_efcce(markov, subject_to=[(0, 17.5, None)]).device
    views = es.describe(markov, device), es.describe(device.form, device)
    count = 0
    for moves, left_at in itertools.product(
        itertools.product((0, 1), repeat=5), (None, 0, 1, 2, 3)
    ):
        history, answers = moves[: 4 + (left_at in (0, 2))], []
        for view in views:
            try:
                answers.append(view.advice(history, left_at))
            except ValueError:
                answers.append({})
        assert answers[0] == pytest.approx(answers[1])
        count += bool(answers[0])
    assert count > 30 and "threats" in repr(device)


@pytest.mark.parametrize("in_turns", [False, True])
def test_a_mediator_punishes_only_what_it_notices(in_turns):
    markov, counts = repeated(CHICKEN, horizon=2), collections.Counter()
    device = pickle.loads(pickle.dumps(es.optimal_efcce(markov).device))
    view, mediator = es.describe(markov, device), es.Mediator(device, 0)
    for _ in range(600):
        mediator.new_episode()
        state = (device.game if in_turns else markov.game).new_initial_state()
        advised = []
        for _ in range(2):
            if in_turns:
                state.apply_action(1)
            advised.append(mediator.recommend(state, 1))
            if in_turns:
                state.apply_action(advised[-1])
            else:
                state.apply_actions([1, advised[-1]])
        counts[tuple(advised)] += 1 / 600
    for first in (0, 1):
        odds = view.advice([1], left_at=0)[first]
        for second in (0, 1):
            later = odds and view.advice([1, first, 1], left_at=0)[second]
            assert counts[first, second] == pytest.approx(odds * later, abs=0.06)
    assert view.advice([1, 0, 1], left_at=0)[1] > view.advice([0, 0, 0])[1]


class Observer:
    tensor, dict = None, {}

    def __init__(self, hidden):
        self._hidden = hidden

    def set_from(self, state, player):
        pass

    def string_from(self, state, player):
        """Chance's outcomes are always left out."""
        steps = enumerate(state.past)
        return str([s[player] if k in self._hidden else s[:2] for k, s in steps])


class WithStrings(RuleGame):
    """The other player's move is hidden at the steps in `hidden`."""

    def __init__(self, hidden, horizon=2):
        rules = (
            (lambda _: (2, 2)),
            (lambda _, joint: [(0.5, CHICKEN[:, *joint], 0)] * 2),
        )
        super().__init__(2, horizon, *rules, provides_information_state_string=True)
        self.hidden = hidden

    def make_py_observer(self, *_):
        return Observer(self.hidden)


def test_no_threats_where_moves_are_hidden():
    with pytest.warns(UserWarning, match="no threats.* same information-state string"):
        hidden, _ = check_on_the_tree(es.MarkovGame(WithStrings([0, 1])), None, "efcce")
    seen, _ = check_on_the_tree(es.MarkovGame(WithStrings([])), None, "efcce")
    assert hidden.value == pytest.approx(21) and seen.value > 22


@pytest.mark.parametrize(("step", "horizon"), [(6, 8), (20, 40), (148, 150)])
def test_no_threats_where_one_late_move_is_hidden(step, horizon):
    with pytest.warns(UserWarning, match="no threats"):
        best = es.optimal_efcce(es.MarkovGame(WithStrings([step], horizon)))
    assert best.value == pytest.approx(10.5 * horizon)


def test_the_first_round_of_a_mixture_may_take_all_the_time(monkeypatch):
    """Each induction takes half of the limit here, by a clock that only they move."""
    now, solve_stages = [0.0], on_graph.solve_stages

    def slow(model, is_informed, slack, seconds, *rest):
        now[0] += min(seconds, 5.0)
        if seconds < 5.0:
            raise on_graph.UnfinishedError
        return solve_stages(model, is_informed, slack, np.inf, *rest)

    monkeypatch.setattr(clock, "now", lambda: now[0])
    monkeypatch.setattr(on_graph, "solve_stages", slow)
    markov = repeated(DILEMMA, horizon=3)
    with pytest.warns(UserWarning, match="seconds"):
        best = es.optimal_efcce(markov, objective="egalitarian", seconds=10)
    assert (best.values, best.gap) == ((3, 3), 0)


def test_a_mediator_asks_for_the_player_at_a_joint_move():
    markov = repeated(DILEMMA, horizon=3)
    mediator = es.Mediator(es.solve(markov).device, rng=0)
    with pytest.raises(ValueError, match=r"at once .* recommend\(state, player\)"):
        mediator.recommend(markov.game.new_initial_state())


def test_no_constraint_raises_the_best_total():
    """Here the best total of each stage leaves player 1 nothing to lose."""
    rng = np.random.default_rng(2)
    arrays = rng.integers(0, 10, (3, 2, 2, 2)), rng.dirichlet(np.ones(3), (3, 2, 2))
    markov = es.MarkovGame.from_arrays(*arrays, discount=0.9)
    best = es.optimal_efcce(markov, tolerance=1e-5)
    limited = es.optimal_efcce(markov, subject_to=[(1, 50, None)], tolerance=1e-5)
    assert best.value > limited.value - 1e-4 > 117 and best.gap <= 1e-5


@pytest.mark.parametrize("most_exact_entries", [0, 10**6])
@pytest.mark.parametrize("concept", ["efcce", "efce"])
def test_hard_stages_take_threats_too(most_exact_entries, concept, monkeypatch):
    markov, keywords = repeated(CHICKEN, horizon=3), {"weights": [1, 0.8]}
    usual = es.optimal_efcce(markov, concept=concept, **keywords)
    monkeypatch.setattr(scratch, "_LARGEST_TABLE", 0)
    monkeypatch.setattr(hard_stages, "_MOST_EXACT_ENTRIES", most_exact_entries)
    best = es.optimal_efcce(markov, concept=concept, **keywords)
    assert best.value == pytest.approx(usual.value) and best.gap < 1e-9
    assert "threats" in repr(best.device)


def test_a_mixed_punishment_by_two_players():
    """Only if players 1 and 2 toss a coin together is player 0 held to 0."""
    stage = np.zeros((3, 2, 2, 2))
    stage[0] = 1.0
    stage[0, 0, 0, 0] = stage[0, 1, 1, 1] = -1.0
    first = np.zeros((3, 2, 1, 1))
    first[:, 1, 0, 0] = -0.99, 10, 0  # Player 0 pays to help player 1.
    transitions = [np.tile([0, 1], (2, 1, 1, 1)), np.zeros((2, 2, 2, 2))]
    best = es.optimal_efcce(es.MarkovGame.from_arrays([first, stage], transitions))
    assert best.proven_optimal and best.values == pytest.approx((0.01, 10, 0))


def test_a_search_cut_short_stays_true():
    markov = repeated(CHICKEN, horizon=5)
    with pytest.warns(UserWarning, match="not proven optimal"):
        best = es.optimal_efcce(markov, seconds=0)
    report = es.evaluate(markov, best.device)
    assert best.stopped_by == "seconds" and best.upper_bound == pytest.approx(60)
    assert (best.value, best.gap) == pytest.approx((37.5, report.efcce_dist))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [({"concept": "nfcce"}, "best NFCCE needs"), ({"objective": len}, "function of")],
)
def test_what_a_graph_cannot_do(keywords, message):
    with pytest.raises(ValueError, match=message):
        es.optimal_efcce(repeated(CHICKEN, horizon=2), **keywords)
    with pytest.raises(es.GameError, match=f"too large.*{message}"):
        es.optimal_efcce(REPEATED("cd", 100), **keywords)


def test_an_expectation_on_the_graph():
    markov = repeated(CHICKEN, horizon=3)
    best = es.optimal_efcce(markov, [1, 0.5])
    mean = es.describe(markov, best.device).expectation(lambda end: end.returns()[1])
    assert mean == pytest.approx(best.values[1])


def test_version_2_opens_and_is_written_only_for_threats(tmp_path):
    device = es.CorrelationDevice.load(DATA / "version_2" / "markov_device.npz")
    report = es.evaluate(device.form, device)
    assert sum(report.values) == pytest.approx(52 / 3) and report.efcce_dist < 1e-12
    for version, each in enumerate([es.solve(device.game, "markov").device, device], 1):
        each.save(path := tmp_path / "d.npz")
        assert archive.read_archive(path, FORMAT)["header"]["version"] == version
        again = es.CorrelationDevice.load(path)
        assert es.evaluate(each.game, again) == es.evaluate(each.game, each)


@pytest.mark.parametrize("lost", ["threat0", "threat1", "threat1/odds"])
def test_a_file_that_lacks_a_threat_is_refused(lost, tmp_path):
    members = archive.read_archive(DATA / "version_2" / "markov_device.npz", FORMAT)
    kept = {k: v for k, v in members.items() if lost not in k and k != "header"}
    archive.write_archive(tmp_path / "d", FORMAT, kept)
    with pytest.raises(ValueError, match="damaged"):
        es.CorrelationDevice.load(tmp_path / "d")


def test_the_command(cli):
    game = f"--game={REPEATED('cd', 100)}"
    text = cli(f"optimize {game} --output=d.npz --plot=p.svg")
    assert "599.33333 (the best found" in text and "with threats" in text
    assert "at most" in text and "not proven" not in text
    assert cli("evaluate --device=d.npz --json")["is_upper_bound"]
    fields = cli(f"optimize {game} --key=repeated --objective=egalitarian --json")
    assert (fields["method"], fields["stopped_by"]) == ("markov", "loose_bound")
    assert fields["value"] == pytest.approx(899 / 3)
    assert "too large" in cli(f"optimize {game} --method=exact", 2)
    assert "binary file" in cli(f"optimize {game} --output=d.json", 2)
    fields = cli("optimize --game=matrix_cd --subject_to=0:3:,1::9 --json")
    assert fields["proven_optimal"] and fields["values"][0] == pytest.approx(3)
    repeated = "optimize --game=matrix_cd --subject_to=0:3: --subject_to=1::9 --json"
    assert cli(repeated)["values"] == fields["values"]
    assert "bound proves" in cli("optimize --game=matrix_cd --subject_to=0:9:", 2)
    assert "player:lowest" in cli("optimize --game=matrix_cd --subject_to=0:9", 2)
    assert "egalitarian" in cli("optimize --game=matrix_cd --objective=fair", 2)
