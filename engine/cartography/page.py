"""A printed page that grows downwards as text and a legend are set on it. All lengths are in points."""

from __future__ import annotations

from bisect import bisect_right
from functools import cache, lru_cache
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.patches import Rectangle
from matplotlib.textpath import TextToPath

from engine.cartography.classes import Classes
from engine.cartography.legend import Key, Legend
from engine.cartography.palettes import TEXTURES, css, rgba

WIDTH = 540.0
MARGIN = 26.0
COLUMN = WIDTH - 2 * MARGIN
INK = "#1c1c1c"
GREY = "#5f5f5f"
_LEGEND_SIZE = 8.5
_SWATCH_WIDTH = 15.0
_LABEL_INDENT = 20.0
_KEY_GAP = 16.0
_KEY_HEIGHT = 15.0
_FAMILIES = (
    *("Arial", "Liberation Sans", "DejaVu Sans", "Arial Unicode MS", "Noto Sans CJK JP", "Noto Sans Devanagari"),
    *("Noto Sans Thai", "Noto Sans Ethiopic", "Microsoft YaHei", "Malgun Gothic", "Nirmala UI", "Leelawadee UI"),
)
"""Each letter is set in the first of these that is installed and has it. DejaVu Sans comes with matplotlib."""


@cache
def font(size: float, bold: bool = False) -> FontProperties:
    installed = {entry.name for entry in fontManager.ttflist}
    families = [family for family in _FAMILIES if family in installed]
    return FontProperties(family=families, size=size, weight="bold" if bold else "normal")


@lru_cache(maxsize=4096)
def text_width(text: str, size: float, bold: bool = False) -> float:
    """Measure one line of text in the fonts that will set it."""
    return float(TextToPath().get_text_width_height_descent(text, font(size, bold), ismath=False)[0])


def wrapped(text: str, size: float, bold: bool = False, room: float = COLUMN) -> list[str]:
    """Return the text as lines that fit the column. A word that is too wide for a line is broken."""
    lines: list[str] = []
    for word in text.split():
        if lines and text_width(f"{lines[-1]} {word}", size, bold) <= room:
            lines[-1] += f" {word}"
            continue
        while word:
            piece = _fitting_start(word, size, bold, room)
            lines.append(piece)
            word = word.removeprefix(piece)
    return lines


def shortened(text: str, size: float, room: float) -> str:
    """Return the text on one line, cut short with an ellipsis if it is wider than ``room``."""
    text = " ".join(text.split())
    if text_width(text, size) <= room:
        return text
    return _fitting_start(text, size, False, room - text_width("…", size)) + "…"


def _fitting_start(word: str, size: float, bold: bool, room: float = COLUMN) -> str:
    if text_width(word, size, bold) <= room:
        return word
    lengths = range(1, len(word))
    fitting = bisect_right(lengths, room, key=lambda length: text_width(word[:length], size, bold))
    return word[: max(fitting, 1)]


class Page:
    """A figure, and the distance ``y`` from its top at which the next thing is set."""

    def __init__(self) -> None:
        self.figure = Figure(facecolor="white")
        self.y = MARGIN
        self._sheet = self.figure.add_axes((0, 0, 1, 1))
        self._sheet.set_axis_off()

    def paragraph(self, text: str, size: float, *, bold: bool = False, colour: str = INK, after: float = 0) -> None:
        lines = wrapped(text, size, bold)
        for line in lines:
            self._write(MARGIN, self.y + size * 0.85, line, size, bold=bold, color=colour)
            self.y += size * 1.28
        self.y += after if lines else 0

    def legend(self, legend: Legend) -> None:
        """Set the colour scale, with the keys beside it if they all fit and under it if not."""
        classes = legend.classes
        keys = list(legend.keys)
        x = MARGIN
        row_height = 0.0
        if classes and classes.ticks:
            x = self._scale(classes) + 22
            row_height = 27.0
        elif classes:
            keys.insert(0, Key(classes.labels[0], rgba(classes.colours[0])))
        labels = [shortened(key.label, _LEGEND_SIZE, COLUMN - _LABEL_INDENT) for key in keys]
        widths = [_LABEL_INDENT + text_width(label, _LEGEND_SIZE) + _KEY_GAP for label in labels]
        row_end = WIDTH - MARGIN + _KEY_GAP
        if x + sum(widths) > row_end:
            x = MARGIN
            self.y += row_height
            row_height = 0.0
        for key, label, width in zip(keys, labels, widths, strict=True):
            if x + width > row_end:
                x = MARGIN
                self.y += _KEY_HEIGHT
            self._swatch(key, x)
            self._write(x + _LABEL_INDENT, self.y + 7.6, label, _LEGEND_SIZE)
            x += width
            row_height = max(row_height, _KEY_HEIGHT)
        self.y += row_height

    def rule(self) -> None:
        self._sheet.plot([MARGIN, WIDTH - MARGIN], [self.y, self.y], color="#d0d0d0", linewidth=0.5)
        self.y += 7

    def close(self, top: float, height: float) -> Axes:
        """Cut the page to its length, and give the axes for the gap that was left at ``top``."""
        length = self.y + MARGIN * 0.7
        self.figure.set_size_inches(WIDTH / 72, length / 72)
        self._sheet.set(xlim=(0, WIDTH), ylim=(length, 0))
        axes = self.figure.add_axes((MARGIN / WIDTH, 1 - (top + height) / length, COLUMN / WIDTH, height / length))
        axes.set_axis_off()
        return axes

    def _scale(self, classes: Classes) -> float:
        """Set the classes' colours in a row, and return where it ends. Limits too wide for it are set smaller."""
        widest = max(text_width(tick, _LEGEND_SIZE) for tick in classes.ticks)
        cell = min(COLUMN / len(classes.colours), max(38, 10 + widest))
        size = _LEGEND_SIZE * min(1.0, (cell - 3) / widest)
        for place, colour in enumerate(classes.colours):
            self._box(MARGIN + place * cell, cell - 0.8, colour)
        for place, tick in enumerate(classes.ticks, 1):
            self._write(MARGIN + place * cell, self.y + 20, tick, size, ha="center")
        return MARGIN + cell * len(classes.colours)

    def _swatch(self, key: Key, x: float) -> None:
        box = self._box(x, _SWATCH_WIDTH, css(key.fill), edgecolor="#b5b5b5", linewidth=0.4)
        if key.texture is None:
            return
        texture = TEXTURES[key.texture]
        top = self.y
        foot = self.y + 9
        if texture.pattern == "dots":
            across = [x + 2.5 + 2.5 * step for step in range(5)]
            down = [top + 2.5 + 4 * (step % 2) for step in range(5)]
            self._sheet.scatter(across, down, s=2, color=css(texture.ink), linewidths=0, zorder=3)
            return
        diagonals = [[foot, top], [top, foot]] if texture.pattern == "cross" else [[foot, top]]
        for start in range(-9, 16, 4):
            for ends in diagonals:
                (line,) = self._sheet.plot([x + start, x + start + 9], ends, color=css(texture.ink), linewidth=0.5)
                line.set_clip_path(box)

    def _box(self, x: float, width: float, colour: str, **edge: Any) -> Rectangle:
        box = Rectangle((x, self.y), width, 9, facecolor=colour, **edge)
        self._sheet.add_patch(box)
        return box

    def _write(self, x: float, y: float, text: str, size: float, *, bold: bool = False, **style: Any) -> None:
        self._sheet.text(x, y, text, fontproperties=font(size, bold), parse_math=False, **{"color": INK, **style})
