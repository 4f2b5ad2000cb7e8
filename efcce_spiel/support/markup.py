"""HTML in which every string is text, unless it was made here."""

import html
import json
from collections.abc import Iterable, Sequence
from typing import Any

from efcce_spiel.support.text import printable

# Without these classes, Jupyter reads text between two dollar signs as a formula.
_NOT_A_FORMULA = "tex2jax_ignore mathjax_ignore"
_compact_json = json.JSONEncoder(separators=(",", ":")).encode


class Markup(str):
    """A string that is HTML already."""


def tag(element: str, /, *content: str | Iterable[str], **attributes: str) -> Markup:
    """Returns an element. Write the attributes `class` and `aria-label` with `_`."""
    opening = element + "".join(
        f' {name.strip("_").replace("_", "-")}="{html.escape(value)}"'
        for name, value in attributes.items()
    )
    return Markup(f"<{opening}>{joined(*content)}</{element}>")


def joined(*content: str | Iterable[str]) -> Markup:
    """Returns strings and lists of strings, back to back."""
    parts = (p for item in content for p in ([item] if isinstance(item, str) else item))
    return Markup("".join(map(_escaped, parts)))


def section(title: str, *content: str, id: str) -> Markup:
    return tag("section", tag("h2", title), content, id=id)


def legible(text: str) -> str:
    """Keeps line breaks, and spells out the other characters that don't print."""
    return text if text.isprintable() else "\n".join(map(printable, text.split("\n")))


def script_json(data: Any) -> Markup:
    """Returns JSON in ASCII. It has no "<", so no text in it can end a script."""
    return Markup(_compact_json(data).replace("<", "\\u003c"))


def notebook_table(rows: Sequence[Sequence[str]], has_header: bool = True) -> Markup:
    """Returns a table that brings its own alignment, as a notebook has no styles."""
    style = "text-align:left;white-space:pre-wrap"
    kinds = ["th"] * has_header + ["td"] * (len(rows) - has_header)
    lines = [
        tag("tr", [tag(kind, cell, style=style) for cell in row])
        for kind, row in zip(kinds, rows, strict=True)
    ]
    return tag("table", tag("thead", lines[:has_header]), lines[has_header:])


def notebook_output(*content: str | Iterable[str]) -> Markup:
    return tag("div", *content, class_=_NOT_A_FORMULA)


def _escaped(part: str) -> str:
    return part if isinstance(part, Markup) else html.escape(legible(part))
