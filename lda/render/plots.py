"""Drawing a picture with Matplotlib. Every style is set on its artist, and none globally."""

import io
import re
import textwrap
import threading
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.container import Container
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike, NDArray

from lda.render.blocks import harmless
from lda.render.pictures import Area, Bands, Curve, Dots, Mark, Panel, Picture, Role, Rule, Verbatim

# Okabe and Ito's colours, which differ also to the colour-blind; dashes tell them apart in grey.
_BLUE, _RED, _GREEN, _AMBER, _INK = "#0072b2", "#d55e00", "#009e73", "#e69f00", "#1a1a1a"
_SHADE, _EDGE = "#e6e4de", "#8c887c"
_STYLES: dict[Role, dict[str, Any]] = {
    "function": {"color": _BLUE, "lw": 1.6, "zorder": 4},
    "moment": {"color": _RED, "lw": 1.6, "ls": (0, (5, 1.5)), "zorder": 5},
    "tangent": {"color": _INK, "lw": 0.9, "ls": (0, (6, 2, 1, 2)), "zorder": 3},
    "bound": {"color": _INK, "lw": 1.0, "ls": (0, (1, 2)), "zorder": 3},
    "guide": {"color": "#999999", "lw": 0.6, "zorder": 1.5},
    "level": {"color": _BLUE, "lw": 0.6, "alpha": 0.45},
    "moment level": {"color": _RED, "lw": 0.6, "alpha": 0.45, "ls": (0, (5, 2))},
    "boundary": {"color": _INK, "lw": 1.3, "zorder": 4},
    "likeliest": {"color": _BLUE, "lw": 2.0, "zorder": 5},
    "sampled": {"color": _AMBER, "lw": 0.55, "alpha": 0.75, "zorder": 3},
    "unsampled": {"color": "#909090", "lw": 0.5, "alpha": 0.55},
    "minimiser": {"color": _BLUE, "marker": "o", "ms": 6.5, "mec": "white", "zorder": 7},
    "witness": {"color": _RED, "marker": "D", "ms": 8.5, "mec": "white", "zorder": 6},
    "mean": {"color": _INK, "marker": "+", "ms": 7, "zorder": 6},
    "measured": {"color": _BLUE, "marker": "o", "ms": 4, "mfc": "white", "zorder": 7},
    "measured moment": {"color": _RED, "marker": "s", "ms": 3.8, "mfc": "white", "zorder": 6},
    "event": {"color": _SHADE},
    "efficient": {"color": _GREEN, "alpha": 0.14},
    "inefficient": {"color": _RED, "alpha": 0.09},
    "undecided": {"color": "#999999", "alpha": 0.2},
}
_FONTS = ("STIXGeneral", "DejaVu Sans")
_LONGEST_TITLE = 400
_DRAWING = threading.Lock()
"""Matplotlib's parser of mathematics is shared by all figures, and is not thread-safe."""


@cache
def _font_with(character: str) -> str | None:
    installed = [font for font in font_manager.fontManager.ttflist if "Last" not in font.name]
    upright = (f for f in installed if f.style == "normal" and f.weight == 400)
    for font in sorted(upright, key=lambda f: (f.name != _FONTS[0], f.name not in _FONTS, f.name)):
        try:
            if font_manager.get_font(font.fname).get_char_index(ord(character)):
                return font.name
        except (OSError, RuntimeError):  # It was uninstalled, or has no outlines.
            continue
    return None


def _set(text: Text, words: str, size: float) -> None:
    """A character that no installed font has is shown as its code point."""
    families = list(_FONTS)
    if literal := isinstance(words, Verbatim):
        words = harmless(words).replace("\t", " ")
        fonts = {c: _font_with(c) for c in words if not c.isascii()}
        families += sorted(set(filter(None, fonts.values())) - set(_FONTS))
        words = "".join(c if fonts.get(c, c) else f"[U+{ord(c):04X}]" for c in words)
    text.set(text=words, fontsize=size, fontfamily=families, math_fontfamily="stix")
    text.set(usetex=False, parse_math=not literal)


def _finite(values: ArrayLike) -> NDArray[np.float64]:
    values = np.asarray(values, dtype=float)
    return np.where(np.isfinite(values), values, np.nan)


def _area(ax: Axes, area: Area) -> Patch | None:
    margin = np.nan_to_num(np.asarray(area.margin, dtype=float), nan=-1).clip(-1e30, 1e30)
    if margin.max() < 0:
        return None
    ax.contourf(area.x, area.y, margin, [-1e-300, 2e30], colors=[_SHADE], zorder=0)
    if margin.min() < 0:
        ax.contour(
            area.x, area.y, margin, [-1e-300], colors=[_EDGE], linewidths=0.8, linestyles="-"
        )
    return Patch(facecolor=_SHADE, edgecolor=_EDGE, lw=0.6)


def _mark(ax: Axes, mark: Mark) -> Artist | Container | None:
    """Draw it, and return what stands for it in the legend, or None if there is nothing to see."""
    if isinstance(mark, Area):
        return _area(ax, mark)
    style = _STYLES[mark.role]
    match mark:
        case Curve(x, y) if np.isfinite(y).any():
            return ax.plot(_finite(x).T, _finite(y).T, **style)[0]
        case Dots(x, y, errors=None) if np.isfinite(y).any():
            return ax.plot(_finite(x), _finite(y), ls="", clip_on=False, **style)[0]
        case Dots(x, y, errors=errors) if np.isfinite(y).any():
            return ax.errorbar(x, _finite(y), errors, ls="", elinewidth=0.9, capsize=2, **style)
        case Rule(at, upright=upright) if np.isfinite(at):
            return (ax.axvline if upright else ax.axhline)(at, **style)
        case Bands(ends) if ends:
            for point in (low for low, high in ends if low == high):
                ax.axvline(point, lw=3, zorder=0, **style)
            return [ax.axvspan(low, high, lw=0, zorder=0, **style) for low, high in ends][-1]
    return None


def _legend(ax: Axes, entries: dict[str, Any]) -> None:
    """Below the axes, where it can hide nothing."""
    below = ax.transAxes + ScaledTranslation(0, -0.38, ax.figure.dpi_scale_trans)
    legend = ax.legend(
        list(entries.values()),
        ["…"] * len(entries),
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        bbox_transform=below,
        ncols=2,
        frameon=False,
        fontsize=9,
        handlelength=1.8,
        handletextpad=0.6,
        columnspacing=1.2,
        labelspacing=0.25,
    )
    for text, label in zip(legend.get_texts(), entries, strict=True):
        _set(text, label, 9)


def _panel(ax: Axes, panel: Panel) -> None:
    drawn = [(mark.label, _mark(ax, mark)) for mark in panel.marks]
    if panel.x_range:
        ax.set_xlim(panel.x_range)
    if panel.y_range:
        ax.set_ylim(panel.y_range)
    if panel.x_ticks is not None:
        ax.set_xticks(panel.x_ticks)
    if panel.to_scale:
        ax.set_aspect("equal")
    ax.spines[["top", "right"]].set_visible(False)
    ax.spines[["left", "bottom"]].set_linewidth(0.7)
    ax.tick_params(labelsize=9, labelfontfamily=_FONTS[0], length=3, width=0.7)
    ax.ticklabel_format(scilimits=(-3, 5))
    for axis, label in ((ax.xaxis, panel.x_label), (ax.yaxis, panel.y_label)):
        _set(axis.label, label, 10.5)
        _set(axis.get_offset_text(), "", 9)
    if entries := {label: artist for label, artist in drawn if label and artist is not None}:
        _legend(ax, entries)


def _title(title: str, panels: int) -> Verbatim:
    short = title if len(title) <= _LONGEST_TITLE else title[:_LONGEST_TITLE] + "…"
    return Verbatim("\n".join(textwrap.wrap(short, 15 + 35 * panels, break_on_hyphens=False)))


def draw(picture: Picture, axes: Sequence[Axes]) -> None:
    """As many panels as there are axes, with the title over the first."""
    for ax, panel in zip(axes, picture.panels, strict=False):
        _panel(ax, panel)
    if picture.title:
        _set(axes[0].title, _title(picture.title, 1), 11)


def fill(figure: Figure, picture: Picture) -> Axes:
    """Lay the whole picture out on an empty figure. Returns the main axes."""
    count = len(picture.panels)
    figure.set_size_inches({1: 4.8, 2: 7.4}.get(count, 3.3 * count), 4.3 if count == 1 else 3.8)
    figure.set_layout_engine("constrained", wspace=0.05, w_pad=0.08, h_pad=0.06)
    axes = figure.subplots(1, count, squeeze=False)[0]
    for letter, ax, panel in zip("abcd", axes, picture.panels, strict=False):
        _panel(ax, panel)
        if count > 1:
            _set(ax.title, f"({letter})", 10)
    if picture.title:
        _set(figure.suptitle(""), _title(picture.title, count), 12)
    main: Axes = axes[0]
    return main


def image(picture: Picture, kind: str) -> bytes:
    """A png, svg or pdf file, with no date in it."""
    words = "Subject" if kind == "pdf" else "Description"
    metadata: dict[str, Any] = {words: harmless(picture.caption)}
    metadata |= {"Title": harmless(picture.title)} if picture.title else {}
    metadata |= {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind, {})
    page = io.BytesIO()
    with _DRAWING:
        figure = Figure()
        fill(figure, picture)
        figure.savefig(page, format=kind, dpi=200, metadata=metadata, facecolor="white")
    return _renumbered(page.getvalue().decode()).encode() if kind == "svg" else page.getvalue()


def _renumbered(svg: str) -> str:
    """Matplotlib's identifiers are random. Counted ones make the same picture the same file."""
    names = dict.fromkeys(re.findall(r'<\w+ id="([a-z][0-9a-f]{10})"', svg))
    numbers = {name: f"lda{i}" for i, name in enumerate(names)}
    return re.sub(r'(?<=["#])[a-z][0-9a-f]{10}(?=[")])', lambda m: numbers.get(m[0], m[0]), svg)


def inline_svg(picture: Picture) -> str:
    """An element for an HTML page, which needs no prolog and no namespaces."""
    svg = image(picture, "svg").decode()
    svg = re.sub(r"(?s)<metadata>.*?</metadata>|<!--.*?-->", "", svg[svg.index("<svg") :])
    return re.sub(r' xmlns(:\w+)?="[^"]*"', "", svg).replace("<svg", '<svg role="img"', 1)
