"""The part of the game's tree that a page holds, with the deviations from it."""

import contextlib
import heapq
import itertools
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from efcce_spiel.describing import wording
from efcce_spiel.describing.positions import Position
from efcce_spiel.describing.source import FigureSource, Prospects
from efcce_spiel.evaluation.outcomes import own_state
from efcce_spiel.games import CHANCE, TERMINAL
from efcce_spiel.support import clock
from efcce_spiel.support.markup import legible, script_json

_MOST_MOVES = 55_000  # Enough for all of Leduc poker, with its deviations.
_MOST_ACTIONS = 200  # At one node.
_LONGEST_DIVE = 40  # Moves. Without a limit, a few games of chess would take all.
_SECONDS_UNWALKED = 3.0  # Without a tree, every node is a call of the game.
_LONGEST_NOTE = 120  # Characters.
_BYTES_PER_MOVE = 21  # In the page, at most, with its share of the node.
# What it is worth to show a deviation, beside the play that it leaves; and a deviator's
# move, beside their best.
_DEVIATION_WORTH, _MISTAKE_WORTH = 0.1, 0.3
_NOT_SHOWN = 0  # In place of a child. Node 0 is the root, so it is nobody's child.


class Texts(dict[tuple[str, ...], int]):
    """Numbers lists of strings, so that the page holds each once.

    Attributes:
      lists: Each as JSON.
      num_bytes: Of those together.
    """

    def __init__(self) -> None:
        self.lists, self.num_bytes = list[str](), 0

    def number(self, strings: Iterable[str]) -> int:
        return self[tuple(strings)]

    def __missing__(self, key: tuple[str, ...]) -> int:
        self.lists.append(f"[{','.join([script_json(legible(text)) for text in key])}]")
        self.num_bytes += 1 + len(self.lists[-1])
        return self.setdefault(key, len(self))


class _Opening(NamedTuple):
    """A move whose node may still be added. The least comes first out of the heap.

    Attributes:
      rank: Minus its worth, which on obedient play is its probability.
      serial: Breaks ties.
      parent, action, is_advised: For `Position.after`.
      left_at: Where a player left, if one did.
      children, slot: Where the node's number goes.
    """

    rank: float
    serial: int
    parent: Position
    action: int
    is_advised: bool
    left_at: Position | None
    children: list[int | None]
    slot: int


class PageTree:
    """Spends a budget on the likeliest moves, and follows each to the end of play.

    Attributes:
      nodes: As `tree.js` describes them.
      share: Of obedient play, that which ends within `nodes`.
      is_whole: Whether no move was left out.
    """

    def __init__(self, source: FigureSource, texts: Texts, most_bytes: int) -> None:
        self._source, self._texts = source, texts
        self.nodes: list[list[Any]] = []
        self.share, self.is_whole = 0.0, True
        self._serials, self._moves = itertools.count(), 0
        self._most_bytes = texts.num_bytes + most_bytes
        seconds = _SECONDS_UNWALKED if source.is_estimate else math.inf
        self._deadline = clock.now() + seconds
        if (root := source.root()).player != TERMINAL:
            self._grow(self._add(root, 1.0, None))

    def _grow(self, heap: list[_Opening]) -> None:
        heapq.heapify(heap)
        while heap and self._has_room():
            best = [heapq.heappop(heap)]
            for _ in range(_LONGEST_DIVE):
                if best and self._has_room():
                    openings = sorted(self._open(best[0]))
                    best = openings[:1]
                    for opening in openings[1:]:
                        heapq.heappush(heap, opening)
            for opening in best:
                heapq.heappush(heap, opening)
        self.is_whole &= not heap

    def _has_room(self) -> bool:
        size = self._texts.num_bytes + _BYTES_PER_MOVE * self._moves
        is_small = self._moves < _MOST_MOVES and size < self._most_bytes
        return is_small and clock.now() < self._deadline

    def _open(self, opening: _Opening) -> list[_Opening]:
        opening.children[opening.slot] = len(self.nodes)
        position = opening.parent.after(opening.action, opening.is_advised)
        return self._add(position, -opening.rank, opening.left_at)

    def _add(
        self, position: Position, worth: float, left_at: Position | None
    ) -> list[_Opening]:
        """Adds the node of a position. Returns those of its moves that lead on."""
        player, number = position.player, self._texts.number
        is_free = left_at is not None and player == left_at.player
        shares, labels = self._free(position, left_at) if is_free else _bound(position)
        shown = list(range(len(shares)))
        if len(shown) > _MOST_ACTIONS:
            shown = sorted(heapq.nlargest(_MOST_ACTIONS, shown, shares.__getitem__))
            self.is_whole = False
        own = self._source.naming.of(player, position.actions, position.names)
        names = wording.action_labels(position.actions, own)
        openings: list[_Opening] = []

        def children(
            worths: list[float], is_advised: bool, left_at: Position | None
        ) -> list[int | None]:
            found: list[int | None] = []
            for slot, action in enumerate(shown):
                move = -worth * worths[action], next(self._serials), position, action
                opening = _Opening(*move, is_advised, left_at, found, slot)
                found.append(self._child(opening, openings) if worths[action] else None)
            self._moves += len(found)
            return found

        node: list[Any] = [player, None if player == CHANCE else number([position.key])]
        node += [number(names[a] for a in shown), number(labels[a] for a in shown)]
        node.append(children(shares, not is_free, left_at))
        notes = _notes(position, shown) if own == tuple(position.names) else []
        node.append(number(notes) if any(notes) else None)
        node.append(number(_facts(position, None if left_at else worth)))
        if left_at is None and player != CHANCE:
            found = self._source.prospects(position)
            node.append(children(_deviation_worths(shares, found), False, position))
            node.append(found and number(_prospects(found, shown, shares)))
        self.nodes.append(node)
        return openings

    def _child(self, opening: _Opening, openings: list[_Opening]) -> int:
        """Returns the number of an end of play. Any other move joins `openings`."""
        payoffs = opening.parent.payoffs_after(opening.action)
        if payoffs is None:
            openings.append(opening)
            return _NOT_SHOWN
        if opening.left_at is None:
            self.share -= opening.rank
        return -1 - self._texts.number(wording.payoffs_text(payoffs, self._source))

    def _free(self, position: Position, left_at: Any) -> tuple[list[float], list[str]]:
        """Returns the worth and the label of each move of the player who has left."""
        best = self._source.best_move(left_at, position)
        indices = range(len(position.actions))
        worths = [1.0 if index == best else _MISTAKE_WORTH for index in indices]
        return worths, ["best move" if index == best else "" for index in indices]


def _facts(position: Position, reach: float | None) -> list[str]:
    """Takes the node's probability, or None if it is below a deviation."""
    facts = (
        []
        if reach is None
        else [f"Play comes here {wording.precise_percent(reach)} of the time."]
    )
    return facts + ["The device has no policy here."] * (not position.has_policy)


def _notes(position: Position, shown: list[int]) -> list[str]:
    """If the actions' names are only their ids, returns how their states differ."""
    pairs = zip(position.actions, position.names, strict=True)
    if not all(not n.strip() or str(a) in re.findall(r"\d+", n) for a, n in pairs):
        return []
    with contextlib.suppress(Exception):  # A game need not draw its states.
        states = (position.state.child(position.actions[index]) for index in shown)
        drawings = [str(own_state(state)).split("\n") for state in states]
        shared = set(drawings[0]).intersection(*drawings)
        notes = [
            " / ".join(x.strip() for x in own if x not in shared) for own in drawings
        ]
        names = (position.names[index] for index in shown)
        is_news = any(note not in name for note, name in zip(notes, names, strict=True))
        if is_news and max(map(len, notes)) <= _LONGEST_NOTE:
            return [note and f"State: {note}" for note in notes]
    return []


def _prospects(found: Prospects, shown: list[int], shares: list[float]) -> list[str]:
    advised = [found.leaving[action] for action in shown if shares[action]]
    values = [max(found.leaving), max(advised or found.leaving)]
    values += [found.leaving[action] for action in shown]
    texts = [_beside_obeying(value, found) for value in values]
    return [wording.figure(found.obeying, found.noise), *texts]


def _beside_obeying(value: float, prospects: Prospects) -> str:
    excess, noise = value - prospects.obeying, prospects.noise
    size = wording.figure(abs(excess), digits=3)
    more = f"{size} {'more' if excess > 0 else 'less'} than"
    comparison = more if abs(excess) > noise else "as much as"
    return f"{wording.figure(value, noise)} at best, {comparison}"


def _bound(position: Position) -> tuple[list[float], list[str]]:
    """Returns the worth and the label of each move of chance, or of one who obeys."""
    least = 0.0 if position.player == CHANCE else wording.RARE
    worths = [share if share >= least else 0.0 for share in position.odds]
    return worths, [wording.percent(share) for share in position.odds]


def _deviation_worths(shares: list[float], found: Prospects | None) -> list[float]:
    """Playing the only action that is advised is shown only if departing later pays."""
    is_mixed, worth = sum(map(bool, shares)) > 1, _DEVIATION_WORTH / len(shares)
    gains = [x - found.obeying > found.noise for x in found.leaving] if found else []
    return [
        worth if is_mixed or not share or (gains and gains[action]) else 0.0
        for action, share in enumerate(shares)
    ]
