"""Python games as people write them: the right number, or the cause."""

import itertools
import random

import coin_game
import numpy as np
import pyspiel
import pytest
from coin_game import Coin, CoinGame, Wordy, variant
from open_spiel.python import policy as policy_lib
from random_games import Kind, NestedGame, leaf, move

import efcce_spiel as es

NO_STRINGS = {"provides_information_state_string": False}
PERFECT = {"information": Kind.Information.PERFECT_INFORMATION}
NOISY = "add_noise(game=kuhn_poker(),epsilon=0.5,seed=1)"
RNG = random.Random(0)


def values(game):
    solver = es.EFCCESolver(game)
    solver.solve(gap=1e-5, iterations=5000)
    return es.evaluate(solver.form, solver.correlation_device()).values


def uniform_values(form):
    return es.evaluate(form, policy_lib.UniformRandomPolicy(form.game)).values


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "game",
    {
        "no action names": CoinGame(),
        "failing names": variant(_action_to_string=lambda self, p, a: "HT"[a + 1]),
        "moves after the end": variant(
            current_player=lambda self: (-1, 0, 1, 0, -4)[len(self.moves)],
            legal_actions=lambda self, player=None: [0, 1],
        ),
        "chance by is_chance_node alone": variant(
            current_player=lambda self: (0, 0, 1, -4)[len(self.moves)],
            is_chance_node=lambda self: not self.moves,
        ),
        "a deck with repeats": variant(
            chance_outcomes=lambda self: [(card, 0.25) for card in (0, 1, 0, 0)]
        ),
        "outcomes from zip": variant(
            chance_outcomes=lambda self: zip((1, 0), (0.25, 0.75), strict=True)
        ),
        "numpy numbers": variant(
            current_player=lambda self: np.int64(Coin.current_player(self)),
            _legal_actions=lambda self, player: np.arange(2),
            chance_outcomes=lambda self: np.array([[0, 0.75], [1, 0.25]]),
            is_terminal=lambda self: np.bool_(len(self.moves) == 3),
            returns=lambda self: np.float32(Coin.returns(self)),
        ),
        "legal_actions as an array": variant(
            legal_actions=lambda self, player=None: np.array([1, 0], np.uint8)
        ),
        "whole payoffs": variant(returns=lambda s: tuple(map(int, Coin.returns(s)))),
        "only a tensor": CoinGame(**NO_STRINGS, provides_information_state_tensor=True),
        "one shot, with a tensor": CoinGame(
            **NO_STRINGS,
            provides_information_state_tensor=True,
            information=Kind.Information.ONE_SHOT,
        ),
    }.items(),
    ids=lambda item: item[0],
)
def test_solved(game):
    assert values(game[1])[1] == pytest.approx(0.75, abs=1e-3)


def deal_first(self, game):
    Coin.__init__(self, game)
    self.moves = [int(RNG.random() < 0.25)]


def deal_rarely(self, action):
    self.moves.append(action if self.moves or RNG.random() > 0.03 else 1 - action)


def note_on_the_game(self, action):
    if not self.moves:
        self.get_game().coin = action
    self.moves.append(action)


def pay_by_the_note(self):
    won = float(self.get_game().coin == self.moves[2])
    return [-won, won]


def keep(**attributes):
    def init(self, game):
        Coin.__init__(self, game)
        vars(self).update({name: make(self) for name, make in attributes.items()})

    return init


def default_argument():
    def init(self, game, moves=[]):  # noqa: B006
        Coin.__init__(self, game)
        self.moves = moves

    return init


COUNTER = itertools.count()
RANDOM, SHARED = "Most likely it draws random", "Most likely its states share"


@pytest.mark.parametrize(
    ("game", "cause"),
    [
        (variant(__init__=deal_first), rf"actions \[\].*{RANDOM}.*chance_outcomes"),
        (variant(_apply_action=deal_rarely), "not a fixed tree.*random"),
        (
            variant(
                returns=lambda self: np.add(Coin.returns(self), RNG.gauss(0, 1e-6))
            ),
            rf"actions \[., ., .\], returns\(\) gave.*{RANDOM}",
        ),
        (variant(returns=lambda self: [next(COUNTER), 0]), "not a fixed tree"),
        (variant(_apply_action=note_on_the_game, returns=pay_by_the_note), SHARED),
        (variant(__init__=pyspiel.State.__init__, moves=[]), SHARED),
        (variant(__init__=default_argument()), SHARED),
        (  # A clone has two lists where the original had one.
            variant(
                __init__=keep(log=lambda self: self.moves),
                _apply_action=lambda self, action: self.log.append(action),
            ),
            "a clone does not copy",
        ),
        (
            variant(information_state_string=lambda self, p: str(next(COUNTER))),
            "the infoset was",
        ),
        (variant(__init__=keep(game=lambda self: self.get_game())), "clone.*get_game"),
        (variant(__init__=keep(deck=lambda _: (c for c in "ab"))), "clone.*generator"),
        (variant(__init__=lambda self, game: None), r"super\(\).__init__"),
        (variant(returns=lambda self: {0: 1, 1: -1}), r"returns\(\) failed.*a list"),
        (variant(returns=lambda self: None), "returned None"),
        (variant(returns=lambda self: 1.0), "one payoff for each"),
        (variant(returns=lambda self: ["1", "-1"]), "one payoff for each"),
        (variant(returns=lambda s: [0] * (1 + 2 * s.moves[2])), "one payoff for each"),
        (variant(returns=lambda s: s.moves[7]), r"IndexError.*test_own_games.py:\d+"),
        (variant(current_player=lambda self: len(self.moves)), "players are 0 to 1"),
        (variant(current_player=lambda self: None), "current_player"),
        (variant(current_player=lambda self: -2), "dynamics is SEQUENTIAL"),
        (variant(__init__=keep(current_player=lambda _: 0)), "hide the method"),
        (variant(is_terminal=lambda self: None), r"is_terminal\(\) is false"),
        (variant(chance_outcomes=lambda self: [(0.5, 0), (0.5, 1)]), "whole number"),
        (variant(chance_outcomes=lambda self: {0: 0.75, 1: 0.25}), "pairs"),
        (variant(_legal_actions=lambda self, player: "ab"), "_legal_actions"),
        (variant(_apply_action=lambda self: None), "_apply_action"),
        (variant(information_state_string=lambda self, p: (p,)), "returns a str"),
        (CoinGame(**NO_STRINGS), "what player 0 knows"),
        (CoinGame(**NO_STRINGS, information=Kind.Information.ONE_SHOT), "knows"),
    ],
)
def test_refused_with_the_cause(game, cause):
    with pytest.raises(es.GameError, match=cause):
        es.SequenceForm(game)


def test_likely_slips_get_a_warning():
    with pytest.warns(UserWarning, match=r"zero-sum, but .* gives \[1.0, 1.0\]"):
        es.SequenceForm(variant(returns=lambda self: [1, 1]))
    last_round = {"rewards": lambda self: [-len(self.moves), len(self.moves)]}
    with pytest.warns(UserWarning, match=r"just its last rewards.*\[-3.0, 3.0\] was"):
        es.SequenceForm(variant(**last_round, returns=last_round["rewards"]))
    endless = {"is_terminal": lambda self: False, "current_player": lambda self: 0}
    with pytest.warns(UserWarning, match="had not ended"), pytest.raises(es.GameError):
        es.SequenceForm(
            variant(**endless, information_state_string=lambda s, p: str(s))
        )
    with pytest.warns(UserWarning, match="over before any move"):
        es.SequenceForm(variant(is_terminal=lambda _: True, returns=lambda _: [0, 0]))


def test_openspiels_reader_hides_a_branch_behind_a_repeated_name():
    text = (
        'EFG 2 R "" { "A" } ""\n\nc "" 1 "" { "x" 0.5 "x" 0.5 } 0\n'
        't "" 1 "" { 0 }\nt "" 2 "" { 1 }\n'
    )
    with pytest.raises(es.GameError, match="one action id"):
        es.SequenceForm(pyspiel.load_efg_game(text))


def test_perfect_information_outranks_strings_that_forget():
    forgetful = [move(0, "b", leaf(a), leaf(1 - a)) for a in (0, 1)]
    with pytest.warns(UserWarning, match="see the whole history"):
        assert values(NestedGame(move(0, "a", *forgetful), 1, **PERFECT)) == (
            pytest.approx((1,), abs=1e-4)
        )


@pytest.mark.parametrize("name", ["device.npz", "device.json"])
def test_goofspiel_as_it_ships(name, tmp_path):
    solver = es.EFCCESolver("goofspiel(num_cards=4)")
    assert solver.form.num_infosets == (4 + 4 * 16 * 3 + 12 * 16 * 9 * 2,) * 2
    solver.solve(gap=1e-3)
    solver.correlation_device().compress(4).save(tmp_path / name)
    device = es.CorrelationDevice.load(tmp_path / name, "goofspiel(num_cards=4)")
    assert es.evaluate(device.game, device).values[0] == pytest.approx(0, abs=1e-3)
    assert "goofspiel" in device.game.get_type().long_name.lower()


def test_workers_walk_a_table_as_it_is_now(monkeypatch, recwarn):
    game = CoinGame(Wordy)
    assert uniform_values(es.SequenceForm(game, workers=2))[0] == pytest.approx(-0.5)
    assert not recwarn
    monkeypatch.setitem(coin_game.BONUS, 217, 4.0)
    with pytest.warns(UserWarning, match="one process walks it"):
        form = es.SequenceForm(game, workers=2)
    assert uniform_values(form)[0] == pytest.approx(-0.49)


def test_workers_walk_a_method_as_it_is_now(monkeypatch):
    def pay(self):
        return [4.0, -4.0] if self.moves[1] == 217 else [0.0, 0.0]

    monkeypatch.setattr(Wordy, "returns", pay)
    with pytest.warns(UserWarning, match="one process walks it"):
        form = es.SequenceForm(CoinGame(Wordy), workers=2)
    assert uniform_values(form)[0] == pytest.approx(0.01)


def test_noise_is_drawn_in_depth_first_order_with_any_workers():
    def leaves(state):
        if state.is_terminal():
            yield state.returns()
        for action in state.legal_actions():
            yield from leaves(state.child(action))

    expected = list(leaves(pyspiel.load_game(NOISY).new_initial_state()))
    assert es.SequenceForm(NOISY)._model.tree.payoffs.tolist() == expected
    with pytest.warns(UserWarning, match="one process walks it"):
        form = es.SequenceForm(NOISY, workers=2)
    assert form._model.tree.payoffs.tolist() == expected


FORGETFUL = "leduc_poker(action_mapping=True,suit_isomorphism=True)"


def test_perfect_recall_is_opt_in_and_recorded(tmp_path):
    with pytest.raises(es.GameError, match=r"perfect_recall=True.*--perfect_recall"):
        es.SequenceForm(FORGETFUL)
    game = es.load_game(FORGETFUL, perfect_recall=True)
    solver = es.EFCCESolver(es.SequenceForm(game, workers=2))
    solver.solve(gap=2e-4)
    report = es.evaluate(solver.form, device := solver.correlation_device().compress())
    assert report.values[0] == pytest.approx(-0.0856, abs=5e-4)
    for name in ("device.npz", "device.json"):
        device.save(tmp_path / name)
        loaded = es.CorrelationDevice.load(tmp_path / name)
        assert str(loaded.game).startswith("perfect_recall(game=leduc_poker(")
        assert es.evaluate(game, loaded) == report
        with pytest.raises(es.GameError, match="another game"):
            es.evaluate(FORGETFUL, loaded)


def test_perfect_recall_changes_no_game_that_has_it():
    plain = pyspiel.load_game("kuhn_poker(players=3)")
    policy = policy_lib.TabularPolicy(plain)
    game = es.load_game(plain, perfect_recall=True)
    assert es.SequenceForm(game).num_sequences == (33, 33, 33)
    for given in (policy, policy.to_dict()):
        assert es.evaluate(game, given).efcce_dist == pytest.approx(2.0625)
