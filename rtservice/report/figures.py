"""Turns a drawing into a picture in the page. matplotlib is imported only when there is one."""

import base64
import io
import logging
import threading
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

from rtservice.report.markup import Html, aside, tag

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Drawing = Callable[["Figure"], None]

INK, ACCENT, WARM, PALE = "#26303b", "#1f6f8b", "#d1603d", "#c9d0d6"
SIZE_INCHES, DPI = (3.4, 2.6), 160
_STYLE: Any = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "rtservice",
    "font.size": 8,
    "font.sans-serif": ["Helvetica", "Arial", "DejaVu Sans"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "figure.subplot.left": 0.16,
    "figure.subplot.right": 0.96,
    "figure.subplot.bottom": 0.16,
    "figure.subplot.top": 0.96,
    **dict.fromkeys(("text.color", "axes.edgecolor", "axes.labelcolor", "xtick.color", "ytick.color"), INK),
}
_ONE_AT_A_TIME = threading.Lock()  # matplotlib's style belongs to the process


def figure(draw: Drawing, title: str, *caption: Any) -> Html:
    try:
        picture = tag(
            "img", src=f"data:image/svg+xml;base64,{base64.b64encode(_svg(draw)).decode()}", alt=title
        )
    except Exception as error:
        logging.getLogger(__name__).exception("The figure %r failed.", title)
        picture = aside(f"This figure could not be drawn: {error!r}.")
    return tag("figure", picture, tag("figcaption", tag("b", title), *caption))


def gallery(figures: Iterable[Html]) -> Html:
    return tag("div", *figures, style="gallery")


def _svg(draw: Drawing) -> bytes:
    from matplotlib import style
    from matplotlib.figure import Figure

    with _ONE_AT_A_TIME, style.context(["default", _STYLE]):
        canvas, file = Figure(SIZE_INCHES, DPI), io.BytesIO()
        draw(canvas)
        canvas.savefig(file, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return file.getvalue()
