"""A map's legend, and its HTML form for the dashboard and the report."""

from __future__ import annotations

from dataclasses import dataclass
from html import escape

from engine.cartography.classes import Classes
from engine.cartography.palettes import TEXTURES, Rgba, css


@dataclass(frozen=True)
class Key:
    """A fill and texture that stand for something other than a class."""

    label: str
    fill: Rgba
    texture: str | None = None


@dataclass(frozen=True)
class Legend:
    title: str
    caption: str
    classes: Classes | None
    keys: tuple[Key, ...] = ()


def legend_html(legend: Legend) -> str:
    """Return one line of HTML with inline styles, in the colour of the text around it. All text is escaped."""
    heading = f'<div style="font-weight:600">{escape(legend.title)}</div>'
    if legend.caption:
        heading += f'<div style="opacity:.75">{escape(legend.caption)}</div>'
    scale = _scale(legend.classes) if legend.classes else ""
    keys = "".join(_key(key) for key in legend.keys)
    return (
        f'<div class="legend" style="font-size:13px;line-height:1.35">{heading}'
        '<div style="display:flex;flex-wrap:wrap;align-items:flex-start;gap:6px 18px;margin-top:6px">'
        f"{scale}{keys}</div></div>"
    ).replace("\n", " ")


def _scale(classes: Classes) -> str:
    if not classes.ticks:
        return _swatch(classes.labels[0], classes.colours[0])
    tick = "position:absolute;top:17px;left:100%;transform:translateX(-50%);white-space:nowrap;font-size:12px"
    cells = "".join(
        f'<div title="{escape(label)}" style="position:relative;flex:1;height:14px;background:{colour}">'
        f'<span style="{tick}">{escape(text)}</span></div>'
        for colour, label, text in zip(classes.colours, classes.labels, (*classes.ticks, ""), strict=True)
    )
    width = len(classes.colours) * max(46, 14 + 7 * max(map(len, classes.ticks)))
    return f'<div style="display:flex;gap:1px;flex:0 1 {width}px;height:32px;margin-top:2px">{cells}</div>'


def _key(key: Key) -> str:
    background = css(key.fill)
    if key.texture:
        texture = TEXTURES[key.texture]
        ink = css(texture.ink)
        slopes = {"hatch": (135,), "cross": (135, 45), "dots": ()}[texture.pattern]
        lines = [f"repeating-linear-gradient({slope}deg,{ink} 0 1px,transparent 1px 4.5px)" for slope in slopes]
        dots = f"radial-gradient({ink} 1px,transparent 1.4px) 0 0/5px 5px"
        background = ",".join([*(lines or [dots]), background])
    return _swatch(key.label, background)


def _swatch(label: str, background: str) -> str:
    return (
        '<div style="display:flex;align-items:center;gap:6px"><span style="flex:none;width:20px;height:14px;'
        f'box-shadow:inset 0 0 0 1px #80808055;background:{background}"></span>{escape(label)}</div>'
    )
