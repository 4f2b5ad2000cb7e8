"""The page: one HTML file that needs no network. `page.js` only shows what is in it."""

import importlib.resources
import re
from typing import Any

from efcce_spiel.describing import wording
from efcce_spiel.describing.page_tree import PageTree, Texts
from efcce_spiel.describing.rows import Outcome
from efcce_spiel.describing.source import FigureSource
from efcce_spiel.describing.wording import figure, payoffs_text, percent
from efcce_spiel.sequence_form.model import NOISE
from efcce_spiel.support.markup import Markup, joined, legible, script_json, tag
from efcce_spiel.support.text import counted

_MOST_BYTES = 4_850_000  # Of the data.
_TABLE_BYTES = 4_300_000  # Its part of those, at most. The tree gets the rest.
_OUTCOMES, _MOVES_OF_AN_OUTCOME, _LARGEST_GAINS = 10, 60, 100

_HEAD = Markup(
    '<meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width, initial-scale=1">'
    '<link rel="icon" href="data:,">'  # Or the browser would ask a server for one.
)
_INTRODUCTION = (
    "Before play, a mediator secretly draws advice for all players together. It tells "
    "each player an action only when it is their turn. At any infoset, which is a turn "
    "as the player sees it, they may stop listening before they hear its advice, and "
    "play as they like from then on. If that never pays, the advice is an "
    "extensive-form coarse correlated equilibrium (EFCCE)."
)
_MEANINGS = {
    "Device": "What the mediator draws from. A component is a policy for all players.",
    "EFCCE gap": "The most that a player gains by ceasing to listen at one infoset",
    "EFCE gap": "The same, if they could first hear the advice there. That is a "
    "stricter test, which an EFCCE need not pass.",
    "NFCCE gap": "The most that a player gains by not listening from the start",
    "EFCCE distance": "What all players gain in total, if each may stop anywhere",
    "Payoffs": "What each player expects when all obey",
    "Coverage": "Where the device has a policy. Elsewhere it advises at random.",
}
_TREE_GUIDE = (
    "Open a move to see what follows. A bar shows how often the move is advised, given "
    "that the moves above it were."
)
_DEVIATION_GUIDE = (
    "The dashed moves are deviations: the player has stopped listening, and the others "
    "go on obeying. Their answers can differ from those that the same move gets when "
    "it is advised, because their advice was drawn to match advice that the player has "
    "not heard. Such answers are what deters a deviation."
)
_PROSPECTS_GUIDE = (
    " What a player expects is an average over all the situations that they can't tell "
    "from this one."
)
_TABLE_GUIDE = (
    "Reach is the probability that play arrives at an infoset when all obey, and the "
    "advice is given that it does. Gain is what the player wins by ceasing to listen "
    "there and playing their best, multiplied by the reach. In an equilibrium no gain "
    "is positive."
)


def page_of(source: FigureSource) -> str:
    texts = Texts()
    rows = _table_rows(source, texts)
    parts = {"players": script_json(list(map(legible, source.player_names)))}
    parts["rows"] = script_json(rows)
    room = _MOST_BYTES - texts.num_bytes - len(parts["rows"])
    nodes, tree_remark = _tree(source, texts, room)
    parts |= {
        "nodes": script_json(nodes),
        "texts": Markup(f"[{','.join(texts.lists)}]"),
    }
    body = tag(
        "main",
        tag("h1", _breakable(source.name)),
        tag("p", _INTRODUCTION),
        _summary(source),
        _grid(source),
        _outcomes(source),
        _tree_section(source, tree_remark, bool(nodes)),
        _table_section(source, len(rows)),
        tag("noscript", "The tree and the table of infosets need JavaScript."),
    )
    scripts = [
        tag("script", text, type="application/json", id=f"{name}-data")
        for name, text in parts.items()
    ]
    scripts.append(tag("script", _resource("page.js")))
    head = tag(
        "head", _HEAD, tag("title", source.name), tag("style", _resource("page.css"))
    )
    return (
        f"<!DOCTYPE html>\n{tag('html', head, tag('body', body, scripts), lang='en')}\n"
    )


def _resource(name: str) -> Markup:
    return Markup((importlib.resources.files(__package__) / name).read_text("utf-8"))


def _breakable(name: str) -> Markup:
    """Lets a game string wrap between its parameters."""
    parts = re.split(r"(?<=[(,])", name)
    return Markup("<wbr>".join(map(joined, parts)))


def _section(title: str, *content: str, id: str) -> Markup:
    return tag("section", tag("h2", title), content, id=id)


def _summary(source: FigureSource) -> Markup:
    rows = [
        tag(
            "tr",
            tag("th", label, scope="row"),
            tag("td", tag("bdi", text), tag("small", _MEANINGS.get(label, ""))),
        )
        for label, text in source.figures()
    ]
    verdict = tag("p", source.verdict(), class_="verdict")
    return joined(verdict, tag("table", rows, id="figures"))


def _grid(source: FigureSource) -> str:
    if (grid := source.grid()) is None:
        return ""
    one, other = source.player_names
    first = 0 if source.root().player == 0 else 1  # Where player 0's move is named.

    def cell(outcome: Outcome) -> Markup:
        payoffs = tag("small", ", ".join(payoffs_text(outcome.payoffs, source)))
        shade = f"--share:{outcome.probability:.3f}"
        return tag("td", tag("b", percent(outcome.probability)), payoffs, style=shade)

    def header(outcome: Outcome, turn: int, scope: str) -> Markup:
        return tag("th", wording.move_labels(outcome)[turn], scope=scope)

    columns = [header(outcome, 1 - first, "col") for outcome in grid[0]]
    lines = [tag("tr", header(row[0], first, "row"), map(cell, row)) for row in grid]
    guide = (
        f"Rows are the actions of {one}, and columns those of {other}. Each cell shows "
        "how often that pair is advised, and their two payoffs."
    )
    table = tag("table", tag("tr", tag("td"), columns), lines)
    wide = tag("div", table, class_="wide", tabindex="0")
    return _section("The joint distribution", tag("p", guide), wide, id="grid")


def _outcomes(source: FigureSource) -> Markup:
    outcomes = wording.likeliest_outcomes(source, _OUTCOMES)
    titles = "Probability", "Moves", "Payoffs"
    lines = [tag("tr", [tag("th", title, scope="col") for title in titles])]
    for outcome in outcomes:
        probability, moves = outcome.probability, wording.move_labels(outcome)
        shown = [tag("li", tag("bdi", move)) for move in moves[:_MOVES_OF_AN_OUTCOME]]
        if len(moves) > len(shown):
            shown.append(tag("li", f"and {len(moves) - len(shown):,} more"))
        is_plain = not source.is_estimate and probability >= wording.RARE
        cells = [
            percent(probability) if is_plain else figure(probability),
            tag("ol", shown, class_="moves"),
            ", ".join(payoffs_text(outcome.payoffs, source)),
        ]
        lines.append(tag("tr", [tag("td", content) for content in cells]))
    order = f"Payoffs are in the order {', '.join(source.player_names)}. "
    remark = order * (len(source.player_names) > 1)
    remark += wording.outcomes_remark(source, outcomes)
    title = "The likeliest outcomes" + ", estimated" * source.is_estimate
    return _section(title, tag("table", lines), tag("p", remark), id="outcomes")


def _tree(source: FigureSource, texts: Texts, most_bytes: int) -> tuple[list[Any], str]:
    """Returns the nodes, and says how much of the game they are."""
    if not source.has_histories:
        return [], "This game draws its own random events, so it has no tree to show."
    tree = PageTree(source, texts, most_bytes)
    if tree.is_whole:
        whole = f"The tree shows {percent(tree.share)} of play."
        return tree.nodes, whole if tree.nodes else "This game has no moves."
    share = percent(tree.share) if tree.share >= wording.RARE else "less than 0.01%"
    return tree.nodes, (
        "The game is too large to show whole. The tree holds its likeliest moves, and "
        f"{share} of obedient play ends within it."
    )


def _tree_section(source: FigureSource, remark: str, has_nodes: bool) -> Markup:
    guide = _TREE_GUIDE + _PROSPECTS_GUIDE * (not source.is_estimate)
    texts = [guide, _DEVIATION_GUIDE] * has_nodes + [remark]
    parts = [tag("p", text) for text in texts if text]
    return _section("Move by move", *parts, tag("div", id="root"), id="tree")


def _table_rows(source: FigureSource, texts: Texts) -> list[list[Any]]:
    """Returns as many rows as fit: those of the largest gains, then the likeliest."""
    every = source.rows
    by_gain = sorted(range(len(every)), key=lambda index: -every[index].row.gain)
    gaining = [index for index in by_gain[:_LARGEST_GAINS] if every[index].row.gain > 0]
    by_reach = sorted(range(len(every)), key=lambda index: -every[index].row.reach)
    rows, size = {}, 0
    for index in dict.fromkeys(gaining + by_reach):
        player, key, reach, _, gain = every[index].row
        names, shares = wording.likely_advice(every[index])
        numbers = figure(reach, NOISE, 3), figure(gain, source.noise[player], 3)
        labels = texts.number([key]), texts.number(names), texts.number(shares)
        rows[index] = [player, *labels, *numbers]
        size += 24 + sum(map(len, numbers))
        if size + texts.num_bytes > _TABLE_BYTES:
            break
    return [rows[index] for index in sorted(rows)]


def _table_section(source: FigureSource, count: int) -> Markup:
    total = (
        counted(len(source.rows), "infoset")
        + " that the plays met" * source.is_estimate
    )
    remark = (
        f"The table holds the likeliest {count:,} of the {total}, among them those of "
        "the largest gains. Save the view as CSV for all."
        if count < len(source.rows)
        else f"The table holds the {total}." * source.is_estimate
    )
    search = Markup('<input id="filter" type="search" autocomplete="off">')
    titles = "Player", "Infoset", "Reach", "Advice", "Gain"
    header = [
        tag("th", title if title == "Advice" else tag("button", title), scope="col")
        for title in titles
    ]
    return _section(
        "The strategy, by infoset" + ", estimated" * source.is_estimate,
        tag("p", _TABLE_GUIDE),
        tag("p", remark) if remark else "",
        tag("label", "Filter by player, infoset or advised action", search),
        tag("p", id="count", role="status"),
        tag("table", tag("thead", tag("tr", header)), tag("tbody")),
        tag("button", "Show more", id="more"),
        id="strategy",
    )
