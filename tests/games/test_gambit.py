"""Reading Gambit's .efg and .nfg files."""

import codecs
import itertools
import random
import re

import numpy as np
import pyspiel
import pytest
from open_spiel.python.algorithms.gambit import export_gambit

from efcce_spiel.games.gambit import common, read_gambit
from efcce_spiel.games.tree import CHANCE, LEAF
from efcce_spiel.games.tree_game import TreeGame
from efcce_spiel.support.errors import GameError

EFG = 'EFG 2 R "Title" { "Ann" "Bob" }\n'
NFG = 'NFG 1 R "Title" { "Ann" "Bob" }\n'

MARKET = r"""EFG 2 D "Café \"entry\"" { "Firm" "Rival €" } "A comment
on two lines"
c "" 4 "demand" { "high" 1/4 "low" 0.75 } 9 "fee" { -1, 0 }
  p "" 2 7 "watch" { "in" "out" } 0
    p "" 1 7 "watch" { "" "" } 5 "rent" {10,20}
      t "" 2 "war" { 1e2 -.5 }
      t "" 0
    t "" 2
  p "" 2 7 5
    p "" 1 30 "" { "a\\b" "\alpha" } 5 "rent"
      t "" 2 "war" { 100 -1/2 }
      t "" 9
    t "" 3 "" { 3000000000/7 +4. }
"""
PAYOFF_FORM = NFG + '{ 2 3 } "A comment"\n1 2 3 4 5 6 7 8 0 0 1/2 -1.5\n'
OUTCOME_FORM = (
    NFG + '{ { "up" "down" } { "l" "l" "" } }\n'
    '{ { "a" 3, 4 } { "" 1 2 } { "b" 5,6 } { 7 8 } { "" .5 -3/2 } }\n2 1 3 4 0 5\n'
)


@pytest.fixture
def read(tmp_path):
    def read(content, name="game.efg"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_gambit(path)

    return read


def lottery(probabilities):
    written = probabilities.split()
    moves = " ".join(f'"" {probability}' for probability in written)
    return EFG + f'c "" 1 "" {{ {moves} }} 0\n' + 't "" 0\n' * len(written)


def assert_well_formed(tree):
    widths = np.diff(tree.first_branch)
    inner = tree.nodes[tree.nodes != LEAF]
    assert list(dict.fromkeys(inner.tolist())) == list(range(len(tree.players)))
    assert widths[inner].sum() + 1 == len(tree.nodes) == tree.ends[0]
    assert tree.payoffs.shape == (len(tree.leaves), tree.num_players)
    assert np.isfinite(tree.payoffs).all()
    assert len(tree.actions) == len(tree.action_names) == tree.first_branch[-1]
    keys = [key for key in tree.keys if key]
    assert len(set(keys)) == np.count_nonzero(tree.players != CHANCE)
    for infoset, player in enumerate(tree.players):
        total = tree.probabilities[tree.branches(infoset)].sum()
        assert total == pytest.approx(1 if player == CHANCE else widths[infoset])
    assert tree.nodes.dtype == tree.players.dtype == np.int32
    assert tree.first_branch.dtype == tree.actions.dtype == np.int64
    assert tree.payoffs.dtype == tree.probabilities.dtype == np.float64


def test_efg_structure_and_labels(read):
    tree = read(MARKET)
    assert tree.name == 'Café "entry"'
    assert tree.player_names == ["Firm", "Rival €"]
    assert tree.nodes.tolist() == [0, 1, 2, LEAF, LEAF, LEAF, 1, 3, LEAF, LEAF, LEAF]
    assert tree.players.tolist() == [CHANCE, 1, 0, 0]
    assert tree.keys == ["", "P2:7 watch", "P1:7 watch", "P1:30"]
    assert tree.actions.tolist() == [0, 1] * 4
    assert tree.probabilities.tolist() == [0.25, 0.75] + [1] * 6
    assert tree.action_names == ["high", "low", "in", "out", "", "", r"a\b", r"\alpha"]


def test_outcomes_add_up_along_the_path(read):
    assert read(MARKET).payoffs.tolist() == [
        [109, 19.5],
        [9, 20],
        [99, -0.5],
        [119, 39.5],
        [18, 40],
        [9 + 3000000000 / 7, 24],
    ]


def test_infosets_go_by_number_and_not_by_name(read):
    tree = read(
        EFG + 'p "" 1 1 "x" { "a" "b" "c" } 0\n'
        'p "" 2 1 "x" { "d" } 0 t "" 0\n'
        'p "" 2 2 "x" { "d" } 0 t "" 0\n'
        'p "" 2 1 "y" { "d" } 0 t "" 0\n'
    )
    assert tree.nodes.tolist() == [0, 1, LEAF, 2, LEAF, 1, LEAF]
    assert tree.keys == ["P1:1 x", "P2:1 x", "P2:2 x"]


def test_a_chance_infoset_can_be_cited_and_may_follow_itself(read):
    tree = read(EFG + 'c "" 1 "" { "a" 0 "b" 1 } 0 t "" 0 c "" 1 0 t "" 0 t "" 0')
    assert tree.nodes.tolist() == [0, LEAF, 0, LEAF, LEAF]
    assert tree.probabilities.tolist() == [0, 1]


def test_a_deep_tree(read):
    depth = 20_000
    tree = read(
        EFG
        + 'p "" 1 1 "" { "on" "off" } 1 "" { 1 2 }\n'
        + 'p "" 1 1 1\n' * (depth - 1)
        + 't "" 0\n' * (depth + 1)
    )
    assert tree.payoffs[[0, -1]].tolist() == [[depth, 2 * depth], [1, 2]]


@pytest.mark.parametrize("text", [MARKET, PAYOFF_FORM, OUTCOME_FORM, EFG + 't "" 0'])
def test_trees_are_well_formed(read, text):
    assert_well_formed(read(text))


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (PAYOFF_FORM, ["1", "2", "1", "2", "3"]),
        (OUTCOME_FORM, ["up", "down", "l", "l", ""]),
    ],
)
def test_both_forms_of_nfg(read, text, names):
    tree = read(text)
    assert tree.nodes.tolist() == [0, 1, LEAF, LEAF, LEAF, 1, LEAF, LEAF, LEAF]
    assert tree.keys == ["P1:1", "P2:1"]
    assert tree.action_names == names
    assert tree.payoffs.reshape(2, 3, 2).tolist() == [
        [[1, 2], [5, 6], [0, 0]],
        [[3, 4], [7, 8], [0.5, -1.5]],
    ]


@pytest.mark.parametrize("counts", [(3,), (2, 3, 4), (3, 1, 2, 1), (1,) * 70 + (2,)])
def test_the_first_players_strategy_changes_fastest(read, counts):
    profiles = [p[::-1] for p in itertools.product(*map(range, counts[::-1]))]
    players = '"" ' * len(counts)
    numbers = " ".join(str(choice) for profile in profiles for choice in profile)
    tree = read(f'NFG 1 R "" {{ {players} }} {{ {str(counts)[1:-1]} }} {numbers}')
    assert_well_formed(tree)
    for profile in profiles:
        assert tree.payoffs_at(tree.follow(profile)) == list(profile)


@pytest.mark.parametrize(
    "name", ["kuhn_poker", "leduc_poker", "goofspiel(num_cards=3,imp_info=True)"]
)
def test_openspiels_export_reads_back(read, name):
    game = pyspiel.load_game_as_turn_based(name)
    copy = TreeGame(read(export_gambit(game)))
    pairs = set()
    stack = [(game.new_initial_state(), copy.new_initial_state())]
    while stack:
        state, twin = stack.pop()
        player = state.current_player()
        assert twin.current_player() == player
        if state.is_terminal():
            assert twin.returns() == state.returns()
        elif state.is_chance_node():
            expected = [p for _, p in state.chance_outcomes()]
            assert [p for _, p in twin.chance_outcomes()] == pytest.approx(expected)
        else:
            key = player, state.information_state_string()
            pairs.add((key, twin.information_state_string()))
        for action, index in zip(
            state.legal_actions(), twin.legal_actions(), strict=True
        ):
            assert twin.action_to_string(index) == state.action_to_string(action)
            stack.append((state.child(action), twin.child(index)))
    assert len(pairs) == len({a for a, _ in pairs}) == len({b for _, b in pairs})


@pytest.mark.parametrize(
    "content",
    [
        MARKET.rstrip(),
        MARKET.replace("\n", "\r\n"),
        MARKET.replace("\n", "\r"),
        MARKET.replace("  ", "\t"),
        MARKET.encode("utf-8-sig"),
        MARKET.encode("utf-16"),
        codecs.BOM_UTF16_BE + MARKET.encode("utf-16-be"),
        MARKET.encode("utf-16-le"),
        MARKET.encode("utf-16-be"),
        MARKET.encode("utf-32"),
        MARKET.encode("cp1252"),
    ],
    ids=itertools.count(),
)
def test_encodings_and_line_ends(read, content):
    tree = read(content)
    assert tree.fingerprint == read(MARKET).fingerprint
    assert (tree.name, tree.player_names) == ('Café "entry"', ["Firm", "Rival €"])


def test_a_blank_title_gives_way_to_the_files_name(read):
    name = "my game, (v2) [a=1].NFG"
    assert read(PAYOFF_FORM.replace("Title", " "), name).name == name


@pytest.mark.parametrize(
    "written",
    [
        "0.333 0.333 0.333",
        "0.33 0.33 0.33",
        "0.1667 " * 6,
        "0.0333333333333333 " * 30,
        "0.933333 0.0333333 3.33333e-2",
        "1/3 0.667",
    ],
)
def test_rounded_probabilities_are_rescaled(read, written):
    numbers = np.array([1 / 3 if x == "1/3" else float(x) for x in written.split()])
    probabilities = read(lottery(written)).probabilities
    assert probabilities == pytest.approx(numbers / numbers.sum(), abs=1e-15)


@pytest.mark.parametrize(
    "written",
    [
        "0.3 0.3 0.3",
        "0.5 0.4",
        "0.5 0.49",
        "0.5 0.499",
        "0.333 0.333 0.332",
        "0.17 " * 6,
        "1/3 666/1000",
        "0 0",
        "1 1",
        "",
    ],
)
def test_other_sums_are_refused(read, written):
    with pytest.raises(GameError, match="line 2: expected probabilities that sum to 1"):
        read(lottery(written))


@pytest.mark.parametrize(
    ("number", "expected"),
    [
        *[
            (word, "(a number such as")
            for word in ["nan", "inf", "1_0", "0x10", "1.2.3", "1e", "1.5/2", "٣", "-"]
        ],
        ("1/0", "whose denominator is not 0"),
        ("1e309", "in the range"),
        ("1e-400", "in the range"),
        ("1e99999999999999999999", "in the range"),
        ("0e99999999999999999999", "in the range"),
        pytest.param("9" * 400 + "/7", "in the range", id="huge"),
        pytest.param("1/" + "9" * 400, "in the range", id="tiny"),
        pytest.param("1" * 5000 + "/1", "of at most 4000 characters", id="long"),
    ],
)
def test_bad_numbers_are_refused(read, number, expected):
    message = re.escape(f"line 3: expected a payoff {expected}")
    with pytest.raises(GameError, match=message):
        read(NFG + f"{{ 1 1 }}\n0 {number}")


TWO_WAYS = EFG + 'p "" 1 1 "" { "a" "b" } 1 "" { 1 2 }\n'
COIN = EFG + 'c "" 1 "" { "a" 1/2 "b" 1/2 } 0\n'
MALFORMED = [
    ("", 1, "'EFG 2 R' or 'NFG 1 R', found the end of the file"),
    ('EFG 3 R "" { "" }', 1, "version 2 after EFG, found '3'"),
    ('EFG 2 R "" { }', 1, "at least one player"),
    ('\nNFG 1 R "Title', 2, "found a quote that is never closed"),
    (b"EFG 2 R\r\n\x81", 2, "UTF-8 or Windows-1252, found the byte 0x81"),
    ("EFG\n2".encode("utf-16")[:-1], 2, "text in UTF-16"),
    (EFG + "\x1b[2J", 2, r"a node ('p', 'c' or 't'), found '\x1b[2J'"),
    (TWO_WAYS + 't "" 0\n\n', 3, "a node ('p', 'c' or 't'), found the end"),
    (EFG + 't "" 0\nt "" 0', 3, "the end of the file after the tree's last node"),
    (EFG + 'p "" 3 1 "" { "a" } 0', 2, "a player number from 1 to 2, found 3"),
    (EFG + 'p "" 0 1 "" { "a" } 0', 2, "a player number from 1 to 2, found 0"),
    (EFG + 'p "" 1 1 "" { } 0', 2, "at least one action"),
    (EFG + 'p "" 1 4 0', 2, "the actions of new infoset 4"),
    (EFG + 'p "" 1 1 "" { "a" "b } 0\nt "" 0', 3, "the actions from line 2"),
    (EFG + 't "" 4\nt "" 0', 2, "the payoffs of new outcome 4"),
    (EFG + 't "" -1', 2, "an outcome number, found '-1'"),
    (EFG + 't "" ' + "9" * 19, 2, "at most 18 digits"),
    (EFG + 't "" 0 "" { 0 1 }', 2, "as 0 means no payoffs"),
    (EFG + 't "" 1 "" { 1 }', 2, "one payoff for each player, 2 in all, found 1"),
    (EFG + 't "" 1 "" { 1,5 2,5 }', 2, "found 4 (a comma separates two numbers)"),
    (TWO_WAYS + 't "" 1 "" { 1 3 }', 3, "on line 2, {1.0, 2.0}, found {1.0, 3.0}"),
    (TWO_WAYS + 'p "" 1 1 "" { "b" "a" } 0', 3, "line 2, {'a', 'b'}, found {'b', 'a'}"),
    (TWO_WAYS + 'p "" 1 1 "" { "a" } 0', 3, "the actions that this infoset has"),
    (COIN + 'c "" 1 "" { "a" 1 "b" 0 } 0', 3, "line 2, {0.5, 0.5}, found {1.0, 0.0}"),
    (lottery("-0.5 0.5 1"), 2, "a probability from 0 to 1, found -0.5"),
    (lottery("1e308 1e308"), 2, "a probability from 0 to 1"),
    (EFG + 'p "" 1 1 "" { "a" } 1 "" { 1e308 0 }\nt "" 1', 3, "sum along the path"),
    (NFG + "{ 2 }\n1 2 3 4", 2, "strategies for each player, 2 in all"),
    (NFG + "{ 2 0 }", 2, "at least one strategy"),
    (NFG + '{ { "a" } { } }', 2, "at least one strategy"),
    (NFG + "{ 2 999999999999 }\n1 2", 2, "1,999,999,999,998 or more profiles"),
    (NFG + "{ 2 1 }\n1 2 3", 3, "4 payoffs, found 3"),
    (NFG + "{ 2 1 }\n1 2 3 4\n5", 4, "the end of the file after 4 payoffs"),
    (NFG + '{ 2 1 }\n{ { "" 1 2 3 } }\n1 1', 3, "one payoff for each player"),
    (NFG + '{ 2 1 }\n{ { "" 1 2 } }\n1 2', 4, "0 to 1 for each of 2 profiles, found 2"),
    (NFG + '{ 2 1 }\n{ { "" 1 2 } }\n1 1 1', 4, "after 2 outcome numbers"),
]


@pytest.mark.parametrize(
    ("content", "line", "message"), MALFORMED, ids=[case[2] for case in MALFORMED]
)
def test_a_malformed_file_gets_its_line(read, content, line, message):
    with pytest.raises(GameError) as error:
        read(content)
    assert f"game.efg, line {line}: expected " in str(error.value)
    assert message in str(error.value)


@pytest.mark.parametrize("text", [MARKET, OUTCOME_FORM])
def test_the_table_of_payoffs_is_bounded(read, monkeypatch, text):
    monkeypatch.setattr(common, "MAX_PAYOFFS", 12)
    assert read(text).payoffs.size == 12
    monkeypatch.setattr(common, "MAX_PAYOFFS", 11)
    with pytest.raises(GameError, match="at most 11 payoffs"):
        read(text)


@pytest.mark.parametrize("name", ["missing.efg", "", "nul\0.efg"])
def test_an_unreadable_path_is_named(tmp_path, name):
    with pytest.raises(GameError, match=f"Can't read .*{tmp_path.name}"):
        read_gambit(tmp_path / name)


SCRAPS = [
    *b'{ } " "" \\ , p c t 0 1 2 -1 .5 1/0 1e308 1e-999 99999999999 EFG NFG'.split(),
    *[b"", b"\n", b"\0", b"\x81", b"\xff\xfe", b"9" * 5000],
]


def damaged(data, rng):
    pieces = re.split(rb"(\s+)", data)
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(pieces))
        scrap = rng.choice([rng.choice(SCRAPS), rng.choice(pieces), rng.randbytes(1)])
        pieces[start : start + rng.choice([0, 1, 1, 1, 4, 1000])] = [scrap]
    return b"".join(pieces)


@pytest.mark.parametrize("text", [MARKET, PAYOFF_FORM, OUTCOME_FORM], ids=range(3))
def test_a_damaged_file_is_read_or_gets_a_game_error(read, text):
    rng = random.Random(0)
    trials, refused = 1500, 0
    for _ in range(trials):
        try:
            assert_well_formed(read(damaged(text.encode(), rng)))
        except GameError as error:
            assert re.search(r"game\.efg, line \d+: expected .*, found ", str(error))
            assert str(error).isprintable()
            refused += 1
    assert 0 < refused < trials
