"""Matching a study's area codes to those of its polygons."""

from collections.abc import Sequence

from engine.readers.codes import extra_prefix, match


def match_polygon_codes(areas: Sequence[str], polygon_codes: Sequence[str]) -> dict[str, str]:
    """Return the polygons' code for each area that has one. If none has, a prefix on either side is allowed for."""
    return (
        match(areas, polygon_codes)
        or _without_prefix(areas, polygon_codes)
        or {area: code for code, area in _without_prefix(polygon_codes, areas).items()}
    )


def _without_prefix(longer: Sequence[str], shorter: Sequence[str]) -> dict[str, str]:
    prefix = extra_prefix(longer, shorter)
    if prefix is None:
        return {}
    found = match([code.removeprefix(prefix) for code in longer], shorter)
    return {prefix + rest: code for rest, code in found.items()}
