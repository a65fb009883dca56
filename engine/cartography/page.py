"""A printed page that grows downwards as text and a legend are set on it. All lengths are in points."""

from __future__ import annotations

from bisect import bisect_right
from functools import cache
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, fontManager
from matplotlib.patches import Rectangle
from matplotlib.textpath import TextToPath

from engine.cartography.classes import Classes
from engine.cartography.legend import Key, Legend
from engine.cartography.palettes import TEXTURES, css

WIDTH, MARGIN = 540.0, 26.0
COLUMN = WIDTH - 2 * MARGIN
INK, GREY = "#1c1c1c", "#5f5f5f"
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


class Page:
    def __init__(self) -> None:
        self.figure = Figure(facecolor="white")
        self.y = MARGIN
        self._sheet = self.figure.add_axes((0, 0, 1, 1))
        self._sheet.set_axis_off()
        self._ruler = TextToPath()

    def width(self, text: str, size: float, bold: bool = False) -> float:
        return float(self._ruler.get_text_width_height_descent(text, font(size, bold), ismath=False)[0])

    def wrapped(self, text: str, size: float, bold: bool = False) -> list[str]:
        """Return the text as lines that fit the column. A word that is too wide for a line is broken."""
        lines: list[str] = []
        for word in text.split():
            if lines and self.width(f"{lines[-1]} {word}", size, bold) <= COLUMN:
                lines[-1] += f" {word}"
                continue
            while word:
                piece = self._fitting_start(word, size, bold)
                lines.append(piece)
                word = word.removeprefix(piece)
        return lines

    def _fitting_start(self, word: str, size: float, bold: bool) -> str:
        if self.width(word, size, bold) <= COLUMN:
            return word
        lengths = range(1, len(word))
        fitting = bisect_right(lengths, COLUMN, key=lambda length: self.width(word[:length], size, bold))
        return word[: max(fitting, 1)]

    def paragraph(self, text: str, size: float, *, bold: bool = False, colour: str = INK, after: float = 0) -> None:
        lines = self.wrapped(text, size, bold)
        for line in lines:
            self._write(MARGIN, self.y + size * 0.85, line, size, bold=bold, color=colour)
            self.y += size * 1.28
        self.y += after if lines else 0

    def legend(self, legend: Legend) -> None:
        """The colour scale, with the keys beside it if they all fit and under it if not."""
        classes, keys, x, depth = legend.classes, list(legend.keys), MARGIN, 0.0
        if classes and classes.ticks:
            x, depth = self._scale(classes) + 22, 27.0
        elif classes:
            self._box(x, 15, classes.colours[0])
            self._write(x + 20, self.y + 7.6, classes.labels[0], 8.5)
            x, depth = x + 36 + self.width(classes.labels[0], 8.5), 15.0
        widths = [36 + self.width(key.label, 8.5) for key in keys]
        if x + sum(widths) - 16 > WIDTH - MARGIN:
            x, self.y, depth = MARGIN, self.y + depth, 0.0
        for key, width in zip(keys, widths, strict=True):
            if x + width - 16 > WIDTH - MARGIN:
                x, self.y = MARGIN, self.y + 15
            self._key(key, x)
            x, depth = x + width, max(depth, 15.0)
        self.y += depth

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
        cell = min(COLUMN / len(classes.colours), max(38, 10 + max(self.width(tick, 8.5) for tick in classes.ticks)))
        for place, colour in enumerate(classes.colours):
            self._box(MARGIN + place * cell, cell - 0.8, colour)
        for place, tick in enumerate(classes.ticks, 1):
            self._write(MARGIN + place * cell, self.y + 20, tick, 8.5, ha="center")
        return MARGIN + cell * len(classes.colours)

    def _key(self, key: Key, x: float) -> None:
        box = self._box(x, 15, css(key.fill), edgecolor="#b5b5b5", linewidth=0.4)
        self._write(x + 20, self.y + 7.6, key.label, 8.5)
        if key.texture is None:
            return
        texture, top, foot = TEXTURES[key.texture], self.y, self.y + 9
        if texture.pattern == "dots":
            xs, ys = [x + 2.5 + 2.5 * step for step in range(5)], [top + 2.5 + 4 * (step % 2) for step in range(5)]
            self._sheet.scatter(xs, ys, s=2, color=css(texture.ink), linewidths=0, zorder=3)
            return
        for start in range(-9, 16, 4):
            for ends in ([foot, top], [top, foot])[: 1 + (texture.pattern == "cross")]:
                (line,) = self._sheet.plot([x + start, x + start + 9], ends, color=css(texture.ink), linewidth=0.5)
                line.set_clip_path(box)

    def _box(self, x: float, width: float, colour: str, **edge: Any) -> Rectangle:
        box = Rectangle((x, self.y), width, 9, facecolor=colour, **edge)
        self._sheet.add_patch(box)
        return box

    def _write(self, x: float, y: float, text: str, size: float, *, bold: bool = False, **style: Any) -> None:
        self._sheet.text(x, y, text, fontproperties=font(size, bold), parse_math=False, **{"color": INK, **style})
