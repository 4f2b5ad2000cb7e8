"""Measures what checking a policy adds to scoring it, for docs/performance.md."""

import functools
import time
from unittest import mock

import pyspiel
from common import markdown_table, publish
from open_spiel.python import policy as policy_lib

import efcce_spiel as es
from efcce_spiel.policies.reader import PolicyReader

GAMES = ["leduc_poker", "liars_dice"]
ROUNDS = 7
CHECKED = PolicyReader.__init__


def unchecked(reader, *arguments):
    CHECKED(reader, *arguments)
    reader.kind = "table"


def ratio(score):
    """Returns the best time with the check over the best without, taken in turns."""
    best = {}
    for _ in range(ROUNDS):
        for init in (CHECKED, unchecked):
            with mock.patch.object(PolicyReader, "__init__", init):
                start = time.perf_counter()
                score()
                best[init] = min(best.get(init, 1e9), time.perf_counter() - start)
    return f"{best[CHECKED] / best[unchecked]:.2f}"


def rows_of(name):
    game = pyspiel.load_game(name)
    form, table = es.SequenceForm(game), policy_lib.TabularPolicy(game)
    for kind, policy in (("`TabularPolicy`", table), ("Function", lambda s: table(s))):
        evaluate = functools.partial(es.evaluate, form, policy)
        estimate = functools.partial(es.estimate, game, policy, None, samples=1000)
        yield [f"`{name}`", kind, ratio(evaluate), ratio(estimate)]


if __name__ == "__main__":
    rows = [row for name in GAMES for row in rows_of(name)]
    table = markdown_table(["Game", "Policy", "`evaluate`", "`estimate`"], rows)
    publish("check", table)
