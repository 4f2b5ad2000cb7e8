"""The part of a Markov game's graph that a page holds. `stepper.js` has the layout."""

import heapq
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from efcce_spiel.describing import wording
from efcce_spiel.describing.flows import MOST_STEPS, flows
from efcce_spiel.describing.on_graph import Inducted
from efcce_spiel.describing.page_steps import stretches
from efcce_spiel.describing.page_tree import Texts
from efcce_spiel.markov.advice import Advice
from efcce_spiel.markov.array_game import position_of
from efcce_spiel.markov.graph import START
from efcce_spiel.support.markup import script_json

_MOST_PARTS, _MOST_VISITED = 4, 10
_POSITIONS_SHARE = 0.6  # Of the bytes. The rest is for the advice at each step.
_BYTES_PER_MOVE, _BYTES_PER_ARC, _BYTES_PER_STRETCH = 12, 12, 150  # Roughly.
_ASIDE = 0.02  # What a position is worth, beside the one that leads to it.
_UNLIKELY = 1e-9  # Steps that so little play reaches are left out.
_FEWEST_STEPS = 200
_NOT_SHOWN = -1


class PageGraph:
    """Spends a budget on the most visited positions and their neighbours.

    Attributes:
      data: What `stepper.js` shows.
      shown: The indices of the mixture's parts that it holds, which are the heaviest.
      num_positions, num_steps: How many the page holds. The steps are the first.
      share: Of obedient play, that which ends within those.
    """

    def __init__(self, source: Inducted, texts: Texts, most_bytes: int) -> None:
        self._source, self._model, self._texts = source, source.model, texts
        weights = [weight for weight, _ in source.parts]
        self.shown = heapq.nlargest(
            _MOST_PARTS, range(len(weights)), weights.__getitem__
        )
        self._parts = [source.parts[index] for index in self.shown]
        self._kinds = [kind for _, advice in self._parts for kind in advice.kinds]
        self._count_visits()
        positions = self._positions(int(_POSITIONS_SHARE * most_bytes))
        self.data: dict[str, Any] = {
            "horizon": self._model.layers.horizon,
            "drawsHistory": self._model.key.source not in ("string", position_of),
            "start": self._move(START, self._model.graph.rewards),
            "positions": positions,
            "parts": [
                [wording.percent(weight), len(advice.threats)]
                for weight, advice in self._parts
            ],
        }
        room = (
            most_bytes
            - len(script_json(self.data))
            - _BYTES_PER_STRETCH * _MOST_VISITED
        )
        self.data["advice"] = self._advice(room)
        self.data |= {"steps": self.num_steps, "visited": self._most_visited()}
        self.num_positions = len(positions)
        self.share = sum(w * self._share_within(advice) for w, advice in self._parts)

    def _count_visits(self) -> None:
        """Finds each position's visits, and its likeliest step in a shown part."""
        count = len(self._model.graph.sizes)
        self._visits, likeliest = np.zeros((2, count))
        self._best_visit = np.full((count, 2), _NOT_SHOWN, np.int32)
        self.num_steps = min(self._model.layers.horizon, _FEWEST_STEPS)
        for part, (weight, advice) in enumerate(self._source.parts):
            for step, positions, reaches in flows(self._model, advice):
                if step == MOST_STEPS or reaches.sum() < _UNLIKELY:
                    break
                self._visits[positions] += weight * reaches
                if part in self.shown:
                    better = weight * reaches > likeliest[positions]
                    likeliest[positions[better]] = weight * reaches[better]
                    self._best_visit[positions[better]] = self.shown.index(part), step
                    self.num_steps = max(self.num_steps, step + 1)

    def _by_worth(self) -> Iterator[int]:
        """Yields positions, each after one that leads to it."""
        links, visits, seen = self._model.links, self._visits, set[int]()
        heap = [(-max(visits[p], _ASIDE), p) for p in links.starts.tolist()]
        heapq.heapify(heap)
        while heap:
            rank, position = heapq.heappop(heap)
            if position not in seen and self._model.layers.last_steps[position] >= 0:
                seen.add(position)
                yield position
                span = slice(*links.first[position : position + 2])
                for target in set(links.following[span].tolist()) - seen:
                    heapq.heappush(heap, (min(-visits[target], _ASIDE * rank), target))

    def _positions(self, most_bytes: int) -> list[Any]:
        graph, chosen, size = self._model.graph, [], 0
        for position in self._by_worth():
            moves = graph.moves_of(position)
            arcs = graph.first_arc[moves.stop] - graph.first_arc[moves.start]
            size += _BYTES_PER_MOVE * (moves.stop - moves.start) + _BYTES_PER_ARC * arcs
            if (size := size + _BYTES_PER_STRETCH * len(self._kinds)) > most_bytes:
                break
            chosen.append(position)
        labels = self._source.labels(chosen)
        # Drawings can be long, so the estimate is followed by a count.
        self._numbers = dict(zip(chosen, itertools.count()))
        entries, size = [], -self._texts.num_bytes
        for position in chosen:
            entries.append(self._position(position, *labels[position]))
            if (
                size := size + len(script_json(entries[-1]))
            ) + self._texts.num_bytes > most_bytes:
                break
        self._chosen = np.array(chosen[: len(entries)], np.int32)
        return entries

    def _position(self, position: int, drawing: str, names: list[Any]) -> list[Any]:
        model, number = self._model, self._texts.number
        movers = [
            [
                p,
                number(
                    wording.action_labels(ids, self._source.naming.of(p, ids, names[p]))
                ),
            ]
            for p, ids in enumerate(model.actions[position])
            if ids
        ]
        span = model.graph.moves_of(position)
        moves = [
            self._move(m, model.graph.rewards) for m in range(span.start, span.stop)
        ]
        entry = [number([drawing]), movers, moves]
        if not np.array_equal(
            last := model.last_rewards[span], model.graph.rewards[span]
        ):
            entry.append([number(self._payoffs(each)) for each in last])
        return entry

    def _move(self, move: int, rewards: np.ndarray) -> list[int]:
        graph = self._model.graph
        chances = graph.chances[arcs := graph.arcs_of(move)].tolist()
        ending = [1 - sum(chances)] * (1 - sum(chances) > 1e-12)
        odds = self._texts.number(map(wording.percent, chances + ending))
        targets = (
            self._numbers.get(p, _NOT_SHOWN) for p in graph.targets[arcs].tolist()
        )
        return [self._texts.number(self._payoffs(rewards[move])), odds, *targets]

    def _payoffs(self, rewards: np.ndarray) -> list[str]:
        return list(map(wording.figure, rewards.tolist(), self._source.noise))

    def _advice(self, most_bytes: int) -> list[list[list[Any]]]:
        """Returns each kind's stretches at each position, for as many steps as fit."""
        found = [
            stretches(self._source, kind, self._chosen, self.num_steps)
            for kind in self._kinds
        ]
        self.num_steps = min(steps for _, steps in found)
        tables: list[Any] = [[[] for _ in self._chosen] for _ in self._kinds]
        tagged = [zip(own, itertools.repeat(k)) for k, (own, _) in enumerate(found)]
        size = 3 * len(self._chosen) * len(self._kinds)
        for stretch, kind in heapq.merge(*tagged, key=lambda each: each[0].first_step):
            if size + self._texts.num_bytes > most_bytes:
                self.num_steps = min(self.num_steps, stretch.first_step)
            if stretch.first_step >= self.num_steps:
                break
            entry = stretch.entry(self._texts)
            tables[kind][stretch.place].append(entry)
            size += len(script_json(entry)) + 1
        return tables

    def _most_visited(self) -> list[list[Any]]:
        order = np.argsort(-self._visits[self._chosen], kind="stable")[:_MOST_VISITED]
        return [
            [place, wording.figure(visits), *self._best_visit[position].tolist()]
            for place, position in zip(order.tolist(), self._chosen[order], strict=True)
            if (visits := float(self._visits[position])) > _UNLIKELY
            and self._best_visit[position, 0] != _NOT_SHOWN
        ]

    def _share_within(self, advice: Advice) -> float:
        is_kept, lost = np.zeros(len(self._visits), bool), 0.0
        is_kept[self._chosen] = True
        for step, positions, reaches in flows(self._model, advice, is_kept):
            if step == self.num_steps:
                return max(1 - lost - reaches.sum(), 0.0)
            lost += reaches[~is_kept[positions]].sum()
        return max(1 - lost, 0.0)
