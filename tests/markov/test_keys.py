"""A key that hides something never gives a wrong number, and big games are refused."""

import itertools

import numpy as np
import pyspiel
import pytest
from open_spiel.python import rl_agent
from rule_games import RuleGame, RuleState, dilemma

import efcce_spiel as es
from efcce_spiel.adapter import walk
from efcce_spiel.markov import expansion, referee

HIDDEN = {
    "a streak": lambda s, joint: (
        9 * ([move[:2] for move in s.past[-12:]] == [(0, 0)] * 12)
    ),
    "a streak, broken": lambda s, joint: (
        9 * ([move[0] for move in s.past[-6:]] == [0] * 6 and joint[0] == 1)
    ),
    "rare luck": lambda s, joint: 9 * (s.step == 29 and s.past[3][2] == 1),
    "a rare opening": lambda s, joint: (
        9 * (s.step == 20 and [move[:2] for move in s.past[:2]] == [(0, 1), (1, 0)])
    ),
    "the last round": lambda s, joint: 9 * (s.step == 29 and s.past[0][:2] == (1, 0)),
}


@pytest.mark.parametrize("rule", HIDDEN)
def test_a_hidden_memory_is_refused(rule):
    with pytest.raises(es.GameError, match=r"histories \[.*\] and \[.*key="):
        es.MarkovGame(dilemma(30, HIDDEN[rule]), key="repeated")


@pytest.mark.parametrize("step", [1, 17, 28, 29])
def test_a_rule_that_changes_in_one_round_is_found(step):
    game = dilemma(
        30, lambda state, joint: 9 * (state.step == step and joint == (0, 0))
    )
    assert es.solve(es.MarkovGame(game)).report.values == pytest.approx((41, 41))


def in_single_precision(monkeypatch, scale):
    def returns(state):
        return list((np.frombuffer(state.total) * scale).astype(np.float32))

    monkeypatch.setattr(RuleState, "returns", returns)


def test_totals_in_single_precision_are_no_conflict(monkeypatch):
    plain = es.solve(es.MarkovGame(dilemma(30, lambda *_: 0))).report.values
    in_single_precision(monkeypatch, 0.1)
    markov = es.MarkovGame(dilemma(30, lambda *_: 0))
    assert markov.num_positions == 1
    assert es.solve(markov).report.values == pytest.approx(0.1 * np.array(plain), 1e-6)


@pytest.mark.parametrize(("scale", "bonus"), [(0.1, 1e-3), (2.0**17, 2.0**-17)])
def test_single_precision_hides_no_small_rule(scale, bonus, monkeypatch):
    """In the second case the totals are whole numbers, so a difference of 1 is real."""
    in_single_precision(monkeypatch, scale)
    game = dilemma(12, lambda s, joint: bonus * (s.step == 9 and s.past[0][0] == 1))
    with pytest.raises(es.GameError, match="No key fits"):
        es.MarkovGame(game)


def test_a_long_walk_in_python_names_the_graph(monkeypatch, capsys):
    monkeypatch.setattr(walk, "_SLOW_IN_PYTHON", 10)
    es.evaluate("kuhn_poker", lambda state: 0)
    assert "MarkovGame" not in capsys.readouterr().err
    es.evaluate(dilemma(2, lambda *_: 0), lambda state: 0)
    assert "MarkovGame(game)" in capsys.readouterr().err


def test_a_rare_state_of_a_grid_is_found():
    def outcomes(state, joint):
        place = (state.place + joint[0] + 2 * joint[1] + 1) % 40
        came_by_luck = bool(state.past) and state.past[-1] == (1, 0, 1)
        rewards = [float(state.place == 31 and came_by_luck), 0]
        return [(0.999, rewards, place), (0.001, rewards, place)]

    with pytest.raises(es.GameError, match="key"):
        es.MarkovGame(RuleGame(2, 25, lambda state: (2, 2), outcomes))


def ring(bonus, places=40, horizon=30):
    """One player walks round a ring, a place back, not at all, or a place on."""

    def outcomes(state, joint):
        place = (state.place + joint[0] - 1) % places
        return [(1.0, [float(bonus(state, joint[0]))], place)]

    return RuleGame(1, horizon, lambda state: (3,), outcomes, in_turns=True)


@pytest.mark.parametrize(
    "rule",
    [
        lambda s, action: (s.step, s.place, action) == (21, 19, 0),
        lambda s, action: s.place == 24 and s.moves[-12:] == bytes([1, 0]) * 6,
    ],
    ids=["one move at one step and place", "a streak at one place"],
)
def test_a_rule_at_one_place_is_found(rule, monkeypatch):
    monkeypatch.setattr(referee, "_BUDGET", 1500)  # It is as if the ring were larger.
    with pytest.raises(es.GameError, match="histories"):
        es.MarkovGame(ring(rule), lambda state: state.place, max_positions=40)


class Errand(RuleState):
    """A parcel lies at place 12, and pays once it is back at place 0."""

    has_parcel = False

    def _apply_action(self, action):
        super()._apply_action(action)
        self.has_parcel = self.has_parcel or self.place == 12


class ShownErrand(Errand):
    def __str__(self):
        return f"{self.place} {self.has_parcel}"

    def observation_tensor(self, player):
        return [self.place]


def errand(state_class, **kind):
    game = ring(lambda s, action: s.has_parcel and s.place == 0, horizon=25)
    game = RuleGame(1, 25, game.sizes, game.outcomes, True, **kind)
    game.new_initial_state = lambda: state_class(game)
    return game


def test_a_flag_that_only_a_long_errand_shows_is_found(monkeypatch):
    monkeypatch.setattr(referee, "_BUDGET", 1500)
    with pytest.raises(es.GameError, match="No key fits"):
        es.MarkovGame(errand(Errand))
    markov = es.MarkovGame(errand(ShownErrand, provides_observation_tensor=True))
    assert "key='string'" in repr(markov) and es.solve(markov).report.values == (1,)


def test_a_game_without_a_string_goes_by_its_tensor():
    class Undrawn(RuleState):
        def __str__(self):
            raise NotImplementedError

        def observation_tensor(self, player):
            return [self.place]

    game = RuleGame(
        2, 2, (d := dilemma(2)).sizes, d.outcomes, provides_observation_tensor=True
    )
    game.new_initial_state = lambda: Undrawn(game)
    assert es.solve(game, "markov").report.values == pytest.approx((2, 2))


def test_two_mistakes_of_a_new_game_are_named():
    class PaidAtTheEnd(RuleState):
        def returns(self):
            return super().returns() if self.is_terminal() else [0.0, 0.0]

    game = dilemma(3)
    game.new_initial_state = lambda: PaidAtTheEnd(game)
    with pytest.raises(es.GameError, match="total so far at every state"):
        es.MarkovGame(game)
    hidden = {"information": pyspiel.GameType.Information.IMPERFECT_INFORMATION}
    with pytest.raises(es.GameError, match="declare PERFECT_INFORMATION"):
        es.MarkovGame(RuleGame(2, 3, game.sizes, game.outcomes, **hidden))


def test_a_key_function_that_holds_the_streak_is_exact():
    def streak(state):
        return tuple(move[:2] == (0, 0) for move in state.past[-2:])

    game = dilemma(3, lambda state, joint: 9 * (streak(state) == (True, True)))
    result = es.solve(es.MarkovGame(game, streak))
    assert result.report.values == pytest.approx(
        es.evaluate(es.SequenceForm(game), result.device).values
    )
    assert result.report.values == pytest.approx((16, 16))


@pytest.mark.parametrize(
    ("game", "key", "message"),
    [
        ("leduc_poker", None, "perfect information"),
        ("leduc_poker", str, "No key changes that"),
        ("stones_and_gems", None, "draws its random events|perfect information"),
        ("tic_tac_toe", "repeated", "legal actions"),
        ("tic_tac_toe", "board", "Unknown key"),
        ("tic_tac_toe", lambda state: state.board_size, "key function failed"),
        ("tic_tac_toe", lambda state: [1], "hashable"),
        ("python_hangman", None, r"keeps a game in self\._game"),
        ("chess", None, "by an estimate.*max_positions.*monte_carlo"),
        ("go", "string", "by an estimate"),
        ("checkers", "string", "by an estimate"),  # Its endgames are few.
    ],
)
def test_refusals(game, key, message):
    with pytest.raises(ValueError, match=message):
        es.MarkovGame(game, key)


def test_a_wrong_key_is_refused_before_a_large_graph_is_built():
    """The key knows only the lowest two rows, so it hides which columns are full."""
    game = pyspiel.load_game("connect_four")
    with pytest.raises(es.GameError, match=r"histories \[.*legal actions differ"):
        es.MarkovGame(game, lambda state: str(state)[-16:], max_positions=10_000)


def test_the_limit_on_positions():
    assert es.MarkovGame("nim", max_positions=750).num_positions == 750
    with pytest.raises(es.GameError, match="over 700 positions"):
        es.MarkovGame("nim", max_positions=700)


def test_the_memory_of_waiting_states_counts(monkeypatch):
    monkeypatch.setattr(expansion, "peak_memory", itertools.count(0, 2**40).__next__)
    with pytest.raises(es.GameError, match="than fit in"):
        es.MarkovGame("nim")


def test_the_smaller_graph_wins_unless_it_is_unsound():
    repeated = es.MarkovGame("repeated_game(stage_game=matrix_pd(),num_repetitions=50)")
    assert (repeated.num_positions, repeated.horizon) == (5, 50)
    assert es.solve(repeated).report.values == (50, 50)
    tag = "laser_tag(horizon=12,grid=S..\n...\n..S)"
    sizes = [es.MarkovGame(tag, key).num_positions for key in (None, "string")]
    assert sizes[0] == sizes[1]


class TitForTat(rl_agent.AbstractAgent):
    def __init__(self, player_id):
        self.player_id = player_id

    def step(self, time_step, is_evaluation=False):
        is_cheated = not time_step.first() and time_step.rewards[self.player_id] < 5
        return rl_agent.StepOutput(int(is_cheated), None)


def test_a_policy_that_reads_more_than_the_key_is_refused():
    game = pyspiel.load_game("repeated_game(stage_game=matrix_pd(),num_repetitions=40)")
    agents, coarse = [TitForTat(0), TitForTat(1)], es.MarkovGame(game, "repeated")
    report = es.evaluate(game, agents)
    assert report.values == (200, 200) and report.efcce_dist == pytest.approx(10)

    def late(state, player):
        return int(state.move_number() == 33)

    def peeking(state):
        return int(state.current_player() == 1 and state.history()[-1] == 1)

    for policy in (agents, late, peeking):
        with pytest.raises(es.GameError, match=r"reads more than.*key"):
            es.evaluate(coarse, policy)
    with pytest.raises(ValueError, match="is missing"):
        es.evaluate(coarse, lambda state: None)


def test_a_game_that_changes_gets_no_stale_answer():
    bonus = np.zeros(2)
    device = es.solve(game := dilemma(4, lambda *_: bonus), "markov").device
    assert es.evaluate(game, device).values == pytest.approx((4, 4))
    bonus += 1
    with pytest.raises(es.GameError, match="another game"):
        es.evaluate(game, device)
