import pytest
from matplotlib.text import Text

from engine.cartography import page
from engine.cartography.figure import fit_figure
from engine.cartography.layers import measures
from engine.cartography.view import View
from tests.cartography.chosen_figures import fit_with_figures


@pytest.fixture
def only_bundled_font(monkeypatch):
    """DejaVu Sans comes with matplotlib, and is the widest of the fonts that a page may use."""
    monkeypatch.setattr(page, "_FAMILIES", ("DejaVu Sans",))
    page.font.cache_clear()
    yield
    page.font.cache_clear()


def text_off_the_page(figure):
    figure.draw_without_rendering()
    boxes = {text: Text.get_window_extent(text) for axes in figure.axes for text in axes.texts}
    assert boxes
    return [
        text for text, box in boxes.items() if not (figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max))
    ]


@pytest.mark.slow
def test_every_measure_draws_with_all_its_text_on_the_page(fit):
    title = "A long title, with $signs$ and " + "W" * 60
    for view in [View(title=title, count=12, reliability=True), *(View("median", name) for name in measures(fit))]:
        assert text_off_the_page(fit_figure(fit, view)) == [], view


@pytest.mark.slow
@pytest.mark.parametrize("values", [[1.0, 9.0, 2.0, 0.0, 3.0], [4.0] * 5], ids=["classes", "one class"])
def test_long_words_stay_on_the_page_wherever_they_are(values, only_bundled_font):
    word = "W" * 90
    fit = fit_with_figures(values, names=(word,) * 5)
    assert text_off_the_page(fit_figure(fit, View(title=word, unit=word, credit=word))) == []


def test_a_broken_word_loses_no_letter(only_bundled_font):
    lines = page.wrapped("A " + "W" * 70 + " end", 17, bold=True)
    assert "".join(lines) == "A" + "W" * 70 + " end"
    assert max(page.text_width(line, 17, bold=True) for line in lines) <= page.COLUMN
