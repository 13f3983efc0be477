"""HTML in which any plain string stays text."""

import math
from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

import numpy as np

MOST_ROWS = 60
NOTHING = "\N{EN DASH}"


class Html(str):
    """Markup that is not escaped again."""


def joined(parts: Iterable[Any]) -> Html:
    return Html("".join(part if isinstance(part, Html) else escape(str(part)) for part in parts))


def tag(name: str, *children: Any, style: str = "", **attributes: str) -> Html:
    """`style` is the name of a class."""
    attributes |= {"class": style} if style else {}
    opening = "".join(f' {key}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{opening}>" + ("" if name == "img" else f"{joined(children)}</{name}>"))


def aside(*children: Any) -> Html:
    return tag("p", *children, style="aside")


def badge(text: str, style: str = "") -> Html:
    return tag("span", text, style=f"badge {style}".strip())


def bullets(items: Sequence[Any], style: str = "") -> Html:
    more = [f"And {len(items) - MOST_ROWS:,} more."] if len(items) > MOST_ROWS else []
    return tag("ul", *(tag("li", item) for item in [*items[:MOST_ROWS], *more]), style=style)


def folded(title: str, *children: Any) -> Html:
    return tag("details", tag("summary", title), *children)


def shown(value: Any) -> str:
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, int | np.integer):
        return f"{value:,}"
    if isinstance(value, float | np.floating):
        number = float(value)
        return NOTHING if math.isnan(number) else format(number, ",.0f" if abs(number) >= 999.5 else ".3g")
    return NOTHING if value is None else value


def p_text(p_value: float) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p = {p_value:.2g}"


def clock(time_s: float | None) -> str:
    return NOTHING if time_s is None else f"{time_s:,.3f}"


def table(header: Sequence[Any], rows: Sequence[Sequence[Any]], rest_in: str = "") -> Html:
    """A table whose rows are all in the file `rest_in` is cut short."""
    kept = rows[:MOST_ROWS] if rest_in else rows
    head = tag("tr", *(tag("th", name) for name in header))
    body = (tag("tr", *(tag("td", shown(value)) for value in row)) for row in kept)
    cut = aside(f"These are the first {len(kept)} of {len(rows):,}. All are in {rest_in}.")
    whole = tag("div", tag("table", tag("thead", head), tag("tbody", *body)), style="scroll")
    return joined([whole, cut if len(kept) < len(rows) else ""])
