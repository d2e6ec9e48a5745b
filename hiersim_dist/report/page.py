"""One self-contained HTML page from sections of text, figures and tables. Every text is escaped."""

import base64
import contextlib
import io
import os
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hiersim_dist import scratch

BLUE, ORANGE, GREY = "#1f5fa8", "#d1600a", "#6b7280"
_STYLE: Any = {
    "font.size": 10,
    "font.family": "sans-serif",
    "svg.fonttype": "none",
    "svg.hashsalt": "hiersim",
    "text.parse_math": False,  # a client may be called $x$
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10,
    "axes.formatter.useoffset": False,
    "grid.color": "#e5e7eb",
    "legend.frameon": False,
}
_DRAWING = threading.Lock()  # matplotlib's settings are global, and a sweep's jobs end in several threads


@dataclass(frozen=True)
class Grid:
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1  # the rest are numbers
    folded: str | None = None  # the caption of a table that starts closed


@dataclass
class Section:
    title: str
    text: str = ""
    figure: bytes | None = None  # SVG
    tables: list[Grid] = field(default_factory=list)
    notes: Sequence[str] = ()  # a list that stands out

    @property
    def figure_uri(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(self.figure or b"").decode()


def amount(value: float | None) -> str:
    if value is None:
        return "n/a"
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{value:,.2f}" if abs(value) >= 1 else f"{value:.3g}"


def percent(value: float | None) -> str:
    return "" if value is None else f"{value:.2%}"


def short(name: str, length: int = 24) -> str:
    """For a figure: cut, and without the control characters that SVG forbids."""
    name = "".join(character if character.isprintable() else " " for character in name)
    return name if len(name) <= length else name[: length - 1] + "…"


def preload() -> None:
    """Loads matplotlib while the caller waits for other work."""

    def load() -> None:
        with _styled():
            import matplotlib.backends.backend_svg  # noqa: F401

    threading.Thread(target=load, daemon=True).start()


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    with _DRAWING, warnings.catch_warnings():
        if "matplotlib" not in sys.modules and scratch.cache_folder() != scratch.usual_cache():
            os.environ.setdefault("MPLCONFIGDIR", str(scratch.cache_folder() / "matplotlib"))  # a read-only home
        import matplotlib

        warnings.filterwarnings("ignore", "Glyph")  # the browser's fonts draw the text
        with matplotlib.rc_context(_STYLE):
            yield


def draw(
    paint: Callable[[Any, Any], object],
    items: Iterable[Any] = (None,),
    *,
    columns: int = 1,
    height: float = 3.4,
) -> bytes:
    """An SVG with a panel for each item, filled by paint(axes, item)."""
    items = list(items)
    columns = min(columns, len(items))
    rows = -(-len(items) // columns)
    with _styled():
        from matplotlib.figure import Figure

        figure = Figure(figsize=(9.5, height * rows), layout="tight")
        for number, item in enumerate(items, 1):
            paint(figure.add_subplot(rows, columns, number), item)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", metadata={"Date": None})
    return svg.getvalue()


def render(title: str, lead: str, sections: list[Section]) -> bytes:
    import jinja2

    environment = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    template = environment.from_string((Path(__file__).parent / "templates" / "page.html").read_text())
    return template.render(title=title, lead=lead, sections=sections).encode()
