"""A presentation as a PDF, with one A4 page lying on its side for each view. All lengths are in points."""

from __future__ import annotations

import io
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from engine.cartography.figure import embedding_fonts
from engine.cartography.page import GREY, INK, MARGIN, Page, shortened, text_width, wrapped
from engine.exporting.presentation.content import Shown, check_not_empty
from engine.exporting.presentation.printed_map import CHOSEN, draw_map

_WIDTH, _HEIGHT = 842.0, 595.0
_RIGHT = _WIDTH - MARGIN
_ASIDE_WIDTH = 205.0
_ASIDE = _RIGHT - _ASIDE_WIDTH
_PICTURE_WIDTH = _ASIDE - 22 - MARGIN
_LEADING = 1.32
_WASH = "#f4f6f8"
_RULE = "#d9dfe4"
_ACCENT = "#0f6e84"


def presentation_pdf(views: Sequence[Shown]) -> bytes:
    """Return a vector PDF with its fonts embedded."""
    check_not_empty(views)
    figures = [page_figure(shown, f"{place} / {len(views)}") for place, shown in enumerate(views, 1)]
    buffer = io.BytesIO()
    metadata = {"Title": views[0].headline, **dict.fromkeys(("Creator", "Producer", "CreationDate"))}
    with embedding_fonts(), PdfPages(buffer, metadata=metadata) as pages:
        for figure in figures:
            pages.savefig(figure)
    return buffer.getvalue()


def page_figure(shown: Shown, number: str) -> Figure:
    content = shown.content
    page = _Landscape()
    page.lines(shown.headline, MARGIN, _RIGHT - MARGIN, 23, bold=True)
    page.lines(shown.subtitle, MARGIN, _RIGHT - MARGIN, 12, color=GREY)
    top = page.y + 12
    bottom = page.footer([content.note, content.source], number) - 10

    page.y = top
    if content.drawing is None:
        page.ranking(shown, bottom)
    else:
        page.legend(content.drawing.legend)
        size = _PICTURE_WIDTH, bottom - page.y - 4
        page.panel(MARGIN, page.y + 4, *size)
        draw_map(page.axes(MARGIN, page.y + 4, *size), shown, size)

    page.y = top
    if shown.row is not None:
        page.card(content.names[shown.row], {label: texts[shown.row] for label, texts in content.facts.items()})
    page.findings(content.findings, bottom)
    return page.figure


class _Landscape(Page):
    """A page of a fixed size, with a picture on the left and words on the right."""

    def __init__(self) -> None:
        super().__init__()
        self.figure.set_size_inches(_WIDTH / 72, _HEIGHT / 72)
        self._sheet.set(xlim=(0, _WIDTH), ylim=(_HEIGHT, 0))

    def lines(self, text: str, x: float, room: float, size: float, *, bold: bool = False, **style: Any) -> None:
        for line in wrapped(text, size, bold, room):
            self._write(x, self.y + size * 0.85, line, size, bold=bold, **style)
            self.y += size * (1.2 if bold else _LEADING)

    def panel(self, x: float, top: float, width: float, height: float, colour: str = _WASH) -> None:
        self._sheet.add_patch(Rectangle((x, top), width, height, facecolor=colour, linewidth=0))

    def axes(self, x: float, top: float, width: float, height: float) -> Axes:
        axes = self.figure.add_axes((x / _WIDTH, 1 - (top + height) / _HEIGHT, width / _WIDTH, height / _HEIGHT))
        axes.set_axis_off()
        return axes

    def footer(self, paragraphs: list[str], number: str) -> float:
        """Set small print at the foot of the page, and return where it starts."""
        size, room = 7.5, _RIGHT - MARGIN - 50
        count = sum(len(wrapped(paragraph, size, False, room)) for paragraph in paragraphs)
        top = self.y = _HEIGHT - 0.8 * MARGIN - count * size * _LEADING
        for paragraph in paragraphs:
            self.lines(paragraph, MARGIN, room, size, color=GREY)
        self._write(_RIGHT, self.y - size * (_LEADING - 0.85), number, size, color=GREY, ha="right")
        return top

    def card(self, name: str, facts: dict[str, str]) -> None:
        (title, figure), *others = facts.items()
        top = self.y
        x, room = _ASIDE + 12, _ASIDE_WIDTH - 22
        self.y += 10
        self.lines(shortened(name, 13, 2 * room), x, room, 13, bold=True)
        self.lines(title, x, room, 9, color=GREY)
        self.y += 2
        self.lines(figure, x, room, 19, bold=True)
        for label, text in others:
            if not text:
                continue
            line = self.y
            self.lines(label, x, room, 9, color=GREY)
            if text_width(f"{label} {text}", 9) + 6 < room:
                self.y = line
            self.lines(text, x + room, room, 9, ha="right")
            self.y += 1
        self.y += 7
        self.panel(_ASIDE, top, _ASIDE_WIDTH, self.y - top)
        self.panel(_ASIDE, top, 3, self.y - top, CHOSEN)
        self.y += 12

    def findings(self, sentences: list[str], bottom: float) -> None:
        """Set the sentences in the largest type that fits."""

        def height(size: float) -> float:
            return sum(len(wrapped(one, size, False, _ASIDE_WIDTH)) * size * _LEADING + 14 for one in sentences)

        size = next((size for size in (11.5, 10.5, 9.5, 8.5, 7.5) if self.y + height(size) <= bottom + 14), 6)
        for place, sentence in enumerate(sentences):
            if place:
                self.panel(_ASIDE, self.y + 5, _ASIDE_WIDTH, 0.5, _RULE)
                self.y += 14
            self.lines(sentence, _ASIDE, _ASIDE_WIDTH, size)

    def ranking(self, shown: Shown, bottom: float) -> None:
        content = shown.content
        ranking = content.ranking
        if not ranking.lines:
            return
        self.lines(ranking.caption, MARGIN, _PICTURE_WIDTH, 10, color=GREY)
        figures = next(iter(content.facts.values()))
        names = [shortened(content.names[line.row], 10, 170) for line in ranking.lines]
        right = MARGIN + _PICTURE_WIDTH
        start = MARGIN + 52 + max(text_width(name, 10) for name in names)
        width = right - start - 14 - max(text_width(figures[line.row], 10) for line in ranking.lines)
        step = min(24.0, (bottom - self.y - 6) / len(names))
        for place, (line, name) in enumerate(zip(ranking.lines, names, strict=True)):
            y = self.y + 6 + step * (place + 0.5)
            colour = CHOSEN if line.row == shown.row else _ACCENT
            if place == ranking.gap:
                self._sheet.plot([MARGIN, right], [y - step / 2] * 2, color=GREY, linewidth=0.5, linestyle="--")
            self._write(MARGIN + 30, y + 3.5, f"{line.rank:,}", 10, color=GREY, ha="right")
            self._write(MARGIN + 38, y + 3.5, name, 10, color=CHOSEN if line.row == shown.row else INK)
            self._write(right, y + 3.5, figures[line.row], 10, ha="right")
            lower, value, upper = (start + width * share for share in line.places)
            self._sheet.plot([lower, upper], [y, y], color=colour, alpha=0.4, linewidth=2.5, solid_capstyle="round")
            self._sheet.plot(value, y, "o", color=colour, markersize=5)
