"""How figures look: one colour and marker a method, readable axes, and labels that stay text."""

import math
import textwrap
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from loobench.store.records import CellRecord

#: Widths in inches. A figure is drawn at its final size, so that its text keeps its size in points.
WIDTH, HALF_WIDTH, PHONE_WIDTH = 9.0, 5.2, 3.6
# Below the first, the text is smaller. Below the second, panels stand above each other.
_SMALL_TEXT_BELOW, _ONE_COLUMN_BELOW = 7.5, 5.0
# The mean width of a character, as a share of the font's size.
_CHARACTER_WIDTH = 0.62
_LONGEST_WORD = 26
FONT = "DejaVu Sans"
REFERENCE_LINE: dict[str, Any] = {"color": "#222222", "linewidth": 0.9, "linestyle": "--", "zorder": 2.5}

# Okabe and Ito's colours, then Paul Tol's muted ones. Methods that work alike look alike.
_FIXED = {
    "oracle": ("#999999", "X"),
    "full": ("#CC79A7", "D"),
    "split": ("#E69F00", "s"),
    "ro-stab": ("#009E73", "^"),
    "loo-stab": ("#0072B2", "o"),
    "mm-split": ("#56B4E9", "v"),
    "em-split": ("#D55E00", "P"),
    "full-exact": ("#882255", "d"),
    "auto": ("#000000", "*"),
}
_FIXED |= {f"{name}cfbh": _FIXED[like] for name, like in {"": "split", "ro-": "ro-stab", "loo-": "loo-stab"}.items()}
_FIXED |= {"full-cfbh": _FIXED["full"], "pooled-cfbh": _FIXED["full-exact"]}
_FIXED |= {"rolling": _FIXED["split"], "aci": _FIXED["loo-stab"], "dtaci": _FIXED["ro-stab"], "pid": _FIXED["em-split"]}
#: Okabe and Ito's colours, for lines that are no methods.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_SPARE_COLOURS = ("#44AA99", "#332288", "#999933", "#AA4499", "#117733", "#DDCC77", "#CC6677")
_SPARE_MARKERS = ("<", ">", "p", "h", "H", "8")

_INK = "#262626"
_THEME: dict[Any, Any] = {
    "figure.facecolor": "white",
    "figure.constrained_layout.wspace": 0.05,
    "figure.constrained_layout.w_pad": 0.06,
    "axes.facecolor": "white",
    "axes.edgecolor": "#cccccc",
    "axes.linewidth": 1.0,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlelocation": "left",
    "axes.titleweight": "bold",
    "grid.color": "#e6e6e6",
    "lines.linewidth": 1.2,
    "lines.markersize": 4.8,
    "lines.solid_capstyle": "round",
    "patch.edgecolor": "white",
    "patch.force_edgecolor": True,
    "patch.linewidth": 0.8,
    "xtick.bottom": False,
    "ytick.left": False,
    "pdf.fonttype": 42,
    # Users' labels stay text.
    "text.parse_math": False,
    "text.usetex": False,
    **dict.fromkeys(("text.color", "axes.labelcolor", "xtick.color", "ytick.color"), _INK),
}


def _text_sizes(width: float) -> tuple[float, float]:
    """The points of titles and labels, and of ticks and legends."""
    return (9.6, 8.8) if width >= _SMALL_TEXT_BELOW else (8.0, 7.5)


@dataclass(frozen=True)
class Looks:
    """Each method label's colour and marker, and the figures' width, for a whole report."""

    colours: dict[str, str]
    markers: dict[str, str]
    width: float = WIDTH

    @classmethod
    def of(cls, cells: Sequence[CellRecord], width: float = WIDTH) -> "Looks":
        return cls({}, {}, width).with_lines(cell.method for cell in cells)

    def with_lines(self, names: Iterable[str]) -> "Looks":
        """The same, with a look for each of these names that has none."""
        colours, markers = dict(self.colours), dict(self.markers)
        taken = sum(name not in _FIXED for name in colours)
        spare = islice(zip(cycle(_SPARE_COLOURS), cycle(_SPARE_MARKERS)), taken, None)
        for name in names:
            if name not in colours:
                colours[name], markers[name] = _FIXED.get(name) or next(spare)
        return Looks(colours, markers, self.width)

    @property
    def is_column(self) -> bool:
        """Whether there is room for only one panel across."""
        return self.width < _ONE_COLUMN_BELOW

    @property
    def text_scale(self) -> float:
        return _text_sizes(self.width)[1] / _text_sizes(WIDTH)[1]

    def characters(self, share: float) -> int:
        """How many characters of a label fit in this share of the width."""
        return max(8, int(share * self.width * 72 / (_CHARACTER_WIDTH * _text_sizes(self.width)[1])))

    def columns(self, panels: int) -> int:
        """How many of these panels stand side by side."""
        return 1 if self.is_column else 2 if panels == 4 else min(panels, 3)

    def figure(self, height: float) -> Figure:
        return Figure((self.width, height), layout="constrained")

    def handle(self, method: str) -> Line2D:
        return Line2D([], [], color=self.colours[method], marker=self.markers[method])


@contextmanager
def themed(width: float = WIDTH, fonts: Sequence[str] = (FONT,)) -> Iterator[None]:
    """Apply the report's style, for figures of this width, without touching the caller's own."""
    large, small = _text_sizes(width)
    sizes: dict[Any, Any] = dict.fromkeys(
        ("font.size", "axes.labelsize", "axes.titlesize", "legend.title_fontsize"), large
    )
    sizes |= dict.fromkeys(("xtick.labelsize", "ytick.labelsize", "legend.fontsize"), small)
    # The report has one note on characters that no font has.
    with mpl.rc_context(_THEME | sizes | {"font.family": list(fonts)}), warnings.catch_warnings(action="ignore"):
        yield


def wrapped(label: str, width: int, lines: int = 2) -> str:
    """Break between words alone. What does not fit is cut from the middle."""
    words = " ".join(shortened(word, max(width, _LONGEST_WORD)) for word in label.split())
    parts = textwrap.wrap(words, max(width, 1), break_long_words=False, break_on_hyphens=False)
    if len(parts) > lines:
        parts[lines - 1 :] = [f"… {parts[-1]}"]
    return "\n".join(parts)


def fonts_for(text: str) -> tuple[list[str], str]:
    """The fonts that together have this text's characters, and those characters that no installed font has."""
    fonts, missing = [], {ord(character) for character in text if not character.isspace()}
    regular = (font for font in font_manager.fontManager.ttflist if font.style == "normal")
    for font in sorted(regular, key=lambda font: (font.name != FONT, font.weight != 400, font.name)):
        # Matplotlib's last resort has a box for every character.
        if missing and font.name not in fonts and not font.name.startswith("Last Resort"):
            with suppress(RuntimeError, OSError):
                if found := missing & FT2Font(font.fname).get_charmap().keys():
                    fonts.append(font.name)
                    missing -= found
    return list(dict.fromkeys([FONT, *fonts])), "".join(map(chr, sorted(missing)))


def shortened(label: str, width: int = 40) -> str:
    """Cut from the middle, since variants differ at their ends."""
    label, head = " ".join(label.split()), width // 2 - 2
    return label if len(label) <= width else f"{label[:head]}…{label[head + 1 - width :]}"


def _tick(value: float, _: Any) -> str:
    if 1e-4 <= abs(value) < 1e7 or value == 0:
        return f"{value:,.10g}".replace("-", "−")
    mantissa, exponent = f"{value:.2e}".split("e")
    return f"{float(mantissa):g}e{int(exponent)}"


def scale_axis(axes: Axes, which: Literal["x", "y"], values: Any, *, log: bool | None = None) -> None:
    """Label an axis sparsely, on a log scale if asked or if the values span more than a factor of 20."""
    finite = np.asarray(values, dtype=float)
    finite = finite[np.isfinite(finite)]
    axis = axes.xaxis if which == "x" else axes.yaxis
    positive = bool(len(finite)) and finite.min() > 0
    decades = math.log10(finite.max() / finite.min()) if positive else 0.0
    # Each panel of a figure that is neither wide nor one column has little room.
    is_cramped = _ONE_COLUMN_BELOW <= axes.figure.bbox.width / axes.figure.dpi < _SMALL_TEXT_BELOW
    most = 6 if which == "y" else 2 if is_cramped else 4
    if positive and (decades > 1.3 if log is None else log):
        axes.set(**{f"{which}scale": "log"})
        if decades > 0.6:
            multiples = (1.0,) if decades > 1.9 else (1.0, 3.0) if decades > 1.2 else (1.0, 2.0, 5.0)
            axis.set_major_locator(LogLocator(subs=multiples, numticks=most + 2))
        else:
            axis.set_major_locator(MaxNLocator(min(most, 4), min_n_ticks=2 if is_cramped else 3))
        axis.set_minor_locator(LogLocator(subs=(1.0,), numticks=2))
        axis.set_minor_formatter(NullFormatter())
    else:
        axis.set_major_locator(MaxNLocator(most + 1, steps=[1, 2, 5, 10], min_n_ticks=2 if is_cramped else 3))
    has_long_labels = axis.get_scale() == "log" and decades > 1.9 and finite.max() >= 1e5
    axis.set_major_formatter(FuncFormatter(_with_exponent if has_long_labels else _tick))


def _with_exponent(value: float, _: Any) -> str:
    return "10" + str(round(math.log10(value))).translate(str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹"))


def add_legend(figure: Figure, entries: Sequence[tuple[Any, str]], *, fits_one_line: bool = False) -> None:
    """Put a legend under the panels, and make room for it."""
    room = figure.get_figwidth() * 13 * _text_sizes(WIDTH)[1] / _text_sizes(figure.get_figwidth())[1]
    labels = [wrapped(label, min(44, int(room) - 8)) for _, label in entries]
    longest = max(len(line) for label in labels for line in label.split("\n") or [""])
    columns = len(entries) if fits_one_line else max(1, min(len(entries), int(room / (longest + 8))))
    lines = 1 + any("\n" in label for label in labels)
    figure.set_figheight(figure.get_figheight() + 0.19 * lines * math.ceil(len(entries) / columns) + 0.1)
    # Matplotlib would drop a label that starts with an underscore, so the texts are set afterwards.
    handles = [handle for handle, _ in entries]
    legend = figure.legend(handles, ["x"] * len(entries), loc="outside lower center", ncols=columns, frameon=False)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def say_empty(axes: Axes, text: str) -> None:
    """Explain a panel that has nothing to draw."""
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color="#555555")
    axes.tick_params(labelbottom=False)
    axes.grid(False)
