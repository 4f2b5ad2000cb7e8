"""The page: one HTML file that needs no network. Its scripts only show its data."""

import importlib.resources
import re
from typing import Any

from efcce_spiel.describing import wording
from efcce_spiel.describing.on_graph import Inducted
from efcce_spiel.describing.page_stepper import stepper_of
from efcce_spiel.describing.page_table import table_rows
from efcce_spiel.describing.page_tree import PageTree, Texts
from efcce_spiel.describing.rows import Outcome
from efcce_spiel.describing.source import FigureSource
from efcce_spiel.describing.wording import payoffs_text, percent
from efcce_spiel.games import CHANCE
from efcce_spiel.support.markup import (
    Markup,
    joined,
    legible,
    script_json,
    section,
    tag,
)
from efcce_spiel.support.text import counted

_MOST_BYTES = 4_850_000  # Of the data.
_TABLE_BYTES = 4_300_000  # Its part of those, at most. The tree gets the rest.
_OUTCOMES, _MOVES_OF_AN_OUTCOME = 10, 60

_HEAD = Markup(
    '<meta charset="utf-8">'
    '<meta name="viewport" content="width=device-width, initial-scale=1">'
    '<link rel="icon" href="data:,">'  # Or the browser would ask a server for one.
)
_INTRODUCTION = (
    "Before play, a mediator secretly draws advice for all players together. It tells "
    "each player an action only when it is their turn. At any infoset, which is a turn "
    "as the player sees it, they may leave before they hear its advice, and play as "
    "they like from then on. If that never pays, the advice is an extensive-form "
    "coarse correlated equilibrium (EFCCE)."
)
_TITLES = {
    "payoff_arrays()": "A game from payoff arrays",
    "markov_arrays()": "A Markov game from arrays",
}
_MEANINGS = {
    "Device": "What the mediator draws from. A component is a policy for all players.",
    "EFCCE gap": "The most that a player gains by leaving at one infoset, times the "
    "chance of getting there",
    "EFCE gap": "The same, for leaving on hearing one piece of advice. An EFCCE need "
    "not make it 0. It counts only the plays with that advice, so it can be the "
    "smaller of the two.",
    "NFCCE gap": "The most that a player gains by leaving at the start",
    "EFCCE distance": "What all players gain in total, if each may leave anywhere",
    "Subgame gap": "The most that a player gains by leaving at any step and position, "
    "given that play gets there with nobody punished",
    "Payoffs": "What each player expects when all obey",
    "Coverage": "Where the device has a policy. Elsewhere it advises at random.",
}
_TREE_GUIDE = (
    "Open a move to see what follows. A bar shows how often the move is advised, given "
    "that the moves above it were."
)
_EXACT_GUIDE = (
    " The tree's figures are exact. What a player expects is an average over all the "
    "situations that they can't tell from this one, and is not weighted by the chance "
    "of getting there."
)
_SAMPLED_GUIDE = " The tree's figures are exact for this device, and are no estimates."
_DEVIATION_GUIDE = (
    "The dashed moves are deviations: the player has left, and the others go on "
    "obeying. Their answers can differ from those that the same move gets when it is "
    "advised, because their advice was drawn to match advice that the player has not "
    "heard. Such answers are what deters a deviation."
)
_TAGS = {
    "never advised": "Only a player who leaves plays this move.",
    "hardly ever advised": "It is advised less than 0.01% of the time.",
    "regardless": "The player leaves and plays it, whatever the advice would be.",
    "best move": "The best choice of the player who has left",
    "free move": "Any other choice of theirs",
}
_TABLE_GUIDE = (
    "Reach is the probability that play arrives at an infoset when all obey, and the "
    "advice is given that it does. Gain is what the player wins by leaving there and "
    "playing their best, multiplied by the reach. In an equilibrium no gain is "
    "positive."
)


def page_of(source: FigureSource) -> str:
    texts = Texts()
    if isinstance(source, Inducted):
        data, sections = stepper_of(source, texts, _MOST_BYTES)
        scripts = ["page.js", "stepper.js"]
    else:
        data, sections = _for_a_tree(source, texts)
        scripts = ["page.js", "tree.js", "table.js"]
    parts = {name: script_json(value) for name, value in data.items()}
    parts["players"] = script_json(list(map(legible, source.player_names)))
    parts["texts"] = Markup(f"[{','.join(texts.lists)}]")
    title = _TITLES.get(source.name, source.name)
    opening = tag("h1", _breakable(title)), tag("p", _INTRODUCTION), _summary(source)
    closing = tag("noscript", "The rest of this page needs JavaScript.")
    body = [
        tag("main", opening, sections, closing),
        *(
            tag("script", text, type="application/json", id=f"{name}-data")
            for name, text in parts.items()
        ),
        tag("script", map(_resource, scripts)),
    ]
    head = tag("head", _HEAD, tag("title", title), tag("style", _resource("page.css")))
    return f"<!DOCTYPE html>\n{tag('html', head, tag('body', body), lang='en')}\n"


def _for_a_tree(source: FigureSource, texts: Texts) -> tuple[dict[str, Any], list[str]]:
    """Returns the data for the scripts, and the sections."""
    rows = table_rows(source, texts, _TABLE_BYTES)
    room = _MOST_BYTES - texts.num_bytes - len(script_json(rows))
    nodes, remark = _tree(source, texts, room)
    table = {"rows": rows, "total": len(source.rows), "isSample": source.is_estimate}
    data = {"table": table, "nodes": nodes}
    tree = _tree_section(source, remark, bool(nodes))
    return data, [
        _grid(source),
        _outcomes(source),
        tree,
        _table_section(source, len(rows)),
    ]


def _resource(name: str) -> Markup:
    return Markup((importlib.resources.files(__package__) / name).read_text("utf-8"))


def _breakable(name: str) -> Markup:
    """Lets a game string wrap between its parameters."""
    parts = re.split(r"(?<=[(,])", name)
    return Markup("<wbr>".join(map(joined, parts)))


def _summary(source: FigureSource) -> Markup:
    meanings = _MEANINGS | {"Device": ""} if isinstance(source, Inducted) else _MEANINGS
    rows = [
        tag(
            "tr",
            tag("th", label, scope="row"),
            tag("td", tag("bdi", text), tag("small", meanings.get(label, ""))),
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
        return tag("th", wording.move_labels(source, outcome)[turn], scope=scope)

    columns = [header(outcome, 1 - first, "col") for outcome in grid[0]]
    lines = [tag("tr", header(row[0], first, "row"), map(cell, row)) for row in grid]
    guide = (
        f"Rows are the actions of {one}, and columns those of {other}. Each cell shows "
        "how often that pair is advised, and their two payoffs."
    )
    table = tag("table", tag("tr", tag("td"), columns), lines)
    wide = tag("div", table, class_="wide", tabindex="0")
    return section("The joint distribution", tag("p", guide), wide, id="grid")


def _outcomes(source: FigureSource) -> Markup:
    outcomes = wording.likeliest_outcomes(source, _OUTCOMES)
    titles = "Probability", "Moves", "Payoffs"
    lines = [tag("tr", [tag("th", title, scope="col") for title in titles])]
    for outcome in outcomes:
        labels = wording.move_labels(source, outcome)
        moves = list(zip(source.movers(outcome), labels, strict=True))
        shown = [_move(source, *move) for move in moves[:_MOVES_OF_AN_OUTCOME]]
        if len(moves) > len(shown):
            shown.append(tag("li", f"and {len(moves) - len(shown):,} more"))
        cells = [
            wording.precise_percent(outcome.probability),
            tag("ol", shown, class_="moves"),
            ", ".join(payoffs_text(outcome.payoffs, source)),
        ]
        lines.append(tag("tr", [tag("td", content) for content in cells]))
    order = f"Payoffs are in the order {', '.join(source.player_names)}. "
    remark = order * (len(source.player_names) > 1)
    remark += wording.outcomes_remark(source, outcomes)
    title = "The likeliest outcomes" + ", estimated" * source.is_estimate
    return section(title, tag("table", lines), tag("p", remark), id="outcomes")


def _move(source: FigureSource, player: int, name: str) -> Markup:
    mover = "Chance" if player == CHANCE else source.player_names[player]
    return tag("li", tag("bdi", mover, ": ", class_="mover"), tag("bdi", name))


def _tree(source: FigureSource, texts: Texts, most_bytes: int) -> tuple[list[Any], str]:
    """Returns the nodes, and says how much of the game they are."""
    if not source.has_histories:
        return [], "This game draws its own random events, so it has no tree to show."
    tree = PageTree(source, texts, most_bytes)
    if tree.is_whole:
        whole = f"The tree shows {percent(tree.share)} of play."
        return tree.nodes, whole if tree.nodes else "This game has no moves."
    return tree.nodes, (
        "The game is too large to show whole. The tree holds its likeliest moves, and "
        f"{wording.of_play(tree.share)} ends within it."
    )


def _tree_section(source: FigureSource, remark: str, has_nodes: bool) -> Markup:
    guide = _TREE_GUIDE + (_SAMPLED_GUIDE if source.is_estimate else _EXACT_GUIDE)
    tags = (joined(tag("dt", k, class_="mark"), tag("dd", v)) for k, v in _TAGS.items())
    guides = [tag("p", guide), tag("p", _DEVIATION_GUIDE), tag("dl", tags)] * has_nodes
    root = tag("div", id="root")
    return section("Move by move", *guides, tag("p", remark), root, id="tree")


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
    checkbox = Markup('<input id="with-actions" type="checkbox">')
    titles = "Player", "Infoset", "Reach", "Advice", "Gain"
    header = [
        tag("th", title if title == "Advice" else tag("button", title), scope="col")
        for title in titles
    ]
    return section(
        "The strategy, by infoset" + ", estimated" * source.is_estimate,
        tag("p", _TABLE_GUIDE),
        tag("p", remark) if remark else "",
        tag(
            "label",
            "Show the rows whose player and infoset have all these words",
            search,
        ),
        tag("label", checkbox, " Also look in the advised actions", class_="option"),
        tag("p", id="count", role="status"),
        tag("table", tag("thead", tag("tr", header)), tag("tbody")),
        tag("button", "Show more", id="more"),
        id="strategy",
    )
