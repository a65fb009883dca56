"""Telling, before PROJ sees it, whether the definition of a coordinate system would make it open a file."""

import json
import re
from collections.abc import Mapping
from typing import Any

_HARMLESS = re.compile(
    r"""
    \bnadgrids=@null(?=\s*$|\s+\+?\w|"[\])]+\s*$)  # no datum shift, as in Web Mercator
    | \binit=epsg:\d+                              # a look-up in PROJ's own database
    """,
    re.IGNORECASE | re.VERBOSE,
)
_FILE_REFERENCE = re.compile(
    r"""
    (?:nad|geoid|_)grids\b                               # PROJ's grid settings, and PROJ4_GRIDS in WKT 1
    | \b(?:grids|init|file|model|catalog)[\s;+]*[=\#]    # its other settings that take a file
    | PARAMETER\W+(?:grids|init|file|model|catalog)["”]  # the same, as parameters in WKT
    | PARAMETERFILE
    | GEOIDMODEL\W+PROJ\b
    """,
    re.IGNORECASE | re.VERBOSE,
)


def names_a_file(definition: object) -> bool:
    """Return whether a PROJ string, WKT, PROJJSON or mapping of settings names a grid, an init file or the like.

    Parsing a definition can already open the file, so only its text is looked at.
    """
    if hasattr(definition, "srs"):
        definition = definition.srs
    elif hasattr(definition, "to_wkt"):
        definition = definition.to_wkt()
    if isinstance(definition, str) and "{" in definition:
        try:
            definition = json.loads(definition, strict=False)
        except ValueError:
            return _in_text(str(definition))
        except RecursionError:
            return True
    return _in_settings(definition) if isinstance(definition, Mapping) else _in_text(str(definition))


def _in_text(text: str) -> bool:
    return bool(_FILE_REFERENCE.search(_HARMLESS.sub(" ", text)))


def _in_settings(settings: Mapping[str, Any]) -> bool:
    pending = list(settings.items())
    while pending:
        key, value = pending.pop()
        if isinstance(value, Mapping):
            pending += value.items()
            is_geoid = str(key).startswith("geoid_model")
            if is_geoid and str(value.get("name")).upper().startswith("PROJ "):
                return True
        elif isinstance(value, list | tuple):
            pending += [(key, item) for item in value]
        elif key == "value" and isinstance(value, str):
            # In PROJJSON, a parameter whose value is text is a file's name.
            return True
        elif _in_text(f"{key}={value}"):
            return True
    return False
