"""A presentation as one HTML file, and the player's code and records, which the Present page uses too."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

from engine.cartography.encoding import Grid, compact_json, on_white
from engine.cartography.legend import legend_html
from engine.cartography.painting import Painting
from engine.cartography.scene import Scene, script, style_sheet
from engine.cartography.shapes import shapes
from engine.exporting.presentation.content import Content, Shown, check_not_empty, has_map
from engine.home import dashboard_folder

if TYPE_CHECKING:
    from engine.data.study import Study

_OWN_SCRIPTS = ("player_map.js", "player_search.js", "player.js")


@cache
def _template(name: str) -> str:
    return (dashboard_folder() / "assets" / "templates" / name).read_text(encoding="utf-8")


def player_parts() -> dict[str, str]:
    """Return the player's ``html``, ``css`` and ``js``. The script defines ``Player``, and exports nothing."""
    scripts = [script(), *map(_template, _OWN_SCRIPTS)]
    styles = style_sheet() + _template("player.css")
    return {"html": _template("player.html"), "css": styles, "js": "\n".join(scripts)}


def presentation_html(views: Sequence[Shown]) -> str:
    """Return one file that needs no other. Views that share their boundaries or their map hold them once."""
    import jinja2

    check_not_empty(views)
    studies = list(dict.fromkeys(shown.content.study for shown in views))
    contents = list(dict.fromkeys(shown.content for shown in views))
    records = [*map(places_record, studies), *map(content_record, contents)]
    slides = [
        slide_record(shown, studies.index(shown.content.study), len(studies) + contents.index(shown.content))
        for shown in views
    ]
    data = compact_json({"slides": slides, "records": records}).replace("<", r"\u003c")  # no text can end the script
    templates = jinja2.Environment(
        loader=jinja2.FunctionLoader(_template), autoescape=True, undefined=jinja2.StrictUndefined
    )
    page = templates.get_template("presentation.html")
    return page.render(title=views[0].headline, views=views, data=data, player=player_parts())


def slide_record(shown: Shown, places: int | str, content: int | str) -> dict[str, Any]:
    """``places`` and ``content`` say where the player will find the two large records."""
    zoom = shown.zoom
    return {
        "headline": shown.headline,
        "subtitle": shown.subtitle,
        "row": shown.row,
        "zoom": zoom,
        "start": None if zoom is None else Grid.of(shapes(shown.content.study)).box(zoom),
        "places": places,
        "content": content,
    }


def places_record(study: Study) -> dict[str, Any]:
    """Return the areas' names and outlines. No unit's location has a part in them."""
    record = {"names": study.names or study.areas, "codes": study.areas}
    if not has_map(study):
        return record
    grid = Grid.of(shapes(study))
    return record | {"grid": grid.described(study.length_unit), "areas": grid.areas()}


def content_record(content: Content) -> dict[str, Any]:
    record: dict[str, Any] = {
        "title": content.title,
        "facts": [[label, texts] for label, texts in content.facts.items() if any(texts)],
        "ranking": {**content.ranking._asdict(), "caption": content.ranking.caption},
        "findings": content.findings,
        "note": content.note,
        "source": content.source,
    }
    if content.drawing is None:
        return record
    legend = content.drawing.legend
    keys = tuple(replace(key, fill=tuple(on_white(key.fill).tolist())) if key.texture else key for key in legend.keys)
    record["legend"] = legend_html(replace(legend, title="", caption="", keys=keys))
    return record | _PackedMap(content.study, content.names_areas).record(content)


class _PackedMap(Scene):
    """The dashboard's map, with its files kept in its record and not on the server."""

    def __init__(self, study: Study, names: bool) -> None:
        self._files: dict[str, Callable[[], Any]] = {}
        super().__init__(study, self._keep, names)

    def _keep(self, name: str, version: Hashable, make: Callable[[], Any]) -> str:
        self._files[name] = make
        return name

    def record(self, content: Content) -> dict[str, Any]:
        if isinstance(content.drawing, Painting):
            self.paint(content.drawing)
        elif content.drawing is not None:
            self.contours(content.drawing, None)
        own = {layer["file"] for layer in self._layers} - {self._areas}
        files = {name: make() for name, make in self._files.items() if name in own}
        return {"layers": self._layers, "files": files, "naming": self._naming if self.names else None}
