"""The sections of a Markov game's page, around what `stepper.js` fills in."""

from typing import Any

from efcce_spiel.describing.flows import MOST_STEPS
from efcce_spiel.describing.on_graph import Inducted
from efcce_spiel.describing.page_graph import PageGraph
from efcce_spiel.describing.page_tree import Texts
from efcce_spiel.describing.wording import of_play
from efcce_spiel.support.markup import Markup, section, tag
from efcce_spiel.support.text import counted

_GUIDE = (
    "The mediator draws a joint action afresh at each step. A player who leaves plays "
    "their best from then on, which may be to go on as if they were advised."
)
_MIXTURE_GUIDE = (
    " The device is a mixture. A part's figures are those for players who know that it "
    "was drawn."
)
_VISITS_GUIDE = (
    f"Visits are the mean number in the first {MOST_STEPS:,} steps of an obedient play."
)


def stepper_of(
    source: Inducted, texts: Texts, most_bytes: int
) -> tuple[dict[str, Any], list[str]]:
    """Returns the data for the script, and the sections."""
    graph = PageGraph(source, texts, most_bytes)
    controls = [
        tag("h3", id="where", tabindex="-1"),
        tag("button", "Step back", id="back"),
        tag("button", "Start again", id="restart"),
        tag("select", id="jump", aria_label="This position at another step"),
    ]
    if is_mixture := len(source.parts) > 1:
        controls.append(_choice_of_part(graph))
    stepper = section(
        "Step by step",
        tag("p", _GUIDE + _MIXTURE_GUIDE * is_mixture),
        tag("p", _extent(source, graph)),
        tag("div", controls, class_="controls"),
        tag("div", id="stage"),
        id="stepper",
    )
    titles = [
        tag("th", each, scope="col") for each in ("Position", "Visits", "Likeliest")
    ]
    table = tag("div", tag("table", tag("tr", titles)), class_="wide")
    title = "The most visited positions"
    visited = section(title, tag("p", _VISITS_GUIDE), table, id="visited")
    return {"graph": graph.data}, [stepper, visited]


def _choice_of_part(graph: PageGraph) -> Markup:
    options = [
        tag("option", f"Part {part + 1}, drawn {weight} of the time", value=str(index))
        for index, (part, (weight, _)) in enumerate(
            zip(graph.shown, graph.data["parts"], strict=True)
        )
    ]
    return tag("select", options, id="part", aria_label="The part of the mixture")


def _extent(source: Inducted, graph: PageGraph) -> str:
    positions, steps = len(source.model.graph.sizes), source.model.layers.horizon
    where, when = "every position", "every step"
    if graph.num_positions < positions:
        where = f"{graph.num_positions:,} of the {counted(positions, 'position')}"
    if graph.num_steps < steps:
        when = f"the first {graph.num_steps:,} of the {counted(steps, 'step')}"
    if len(graph.shown) < len(source.parts):
        when += f", for {len(graph.shown)} of the mixture's {len(source.parts):,} parts"
    return (
        f"The page holds {where} at {when}, and {of_play(graph.share)} ends within it."
    )
