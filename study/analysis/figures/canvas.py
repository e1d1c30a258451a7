"""One look for every figure, with users' text drawn as it is."""

import base64
import contextlib
import io
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import matplotlib.style
from matplotlib.figure import Figure

from study.analysis.markup import one_line

BLUE, GREY, ORANGE, RED, INK = "#1f5fa8", "#8b949e", "#e08a1e", "#b3261e", "#1f2933"
PALE_BLUE, PALE_ORANGE = "#b9d0ea", "#f8d9a8"
WIDE_INCHES, HALF_INCHES = 9.6, 4.7
STYLE = {
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "study",  # equal figures give equal files
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.formatter.useoffset": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "legend.columnspacing": 1,
    "legend.handlelength": 1.3,
}


@dataclass(frozen=True)
class Picture:
    """A finished figure."""

    name: str
    title: str
    svg: bytes
    wide: bool

    @property
    def address(self) -> str:
        return f"data:image/svg+xml;base64,{base64.b64encode(self.svg).decode()}"


def label(text: str, longest: int = 28) -> str:
    text = one_line(text)
    return text if len(text) <= longest else f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Figures are made and finished inside this, whatever the user's own matplotlib settings are."""
    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        # The text stays text in the SVG, so the viewer's fonts supply what matplotlib's lack.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def blank(width: float, height: float, left: float = 0.75, bottom: float = 0.55, top: float = 0.6) -> Figure:
    """Sizes are in inches. Fixed margins take half the time of a layout engine."""
    figure = Figure(figsize=(width, height))
    figure.subplots_adjust(left=left / width, right=1 - 0.2 / width, bottom=bottom / height, top=1 - top / height)
    return figure


def finish(figure: Figure, name: str, title: str, marks: Sequence[str]) -> Picture:
    """A figure may be taken out of the report, so it carries its own title and marks."""
    width, height = figure.get_size_inches()
    figure.text(0.1 / width, 1 - 0.2 / height, one_line(title), fontsize=10.5, fontweight="bold", color=INK)
    if marks:
        figure.text(0.1 / width, 1 - 0.37 / height, ", ".join(marks), fontsize=8, fontweight="bold", color=RED)
    content = io.BytesIO()
    figure.savefig(content, format="svg", metadata={"Date": None, "Creator": None})
    return Picture(name, title, content.getvalue(), bool(width > HALF_INCHES))
