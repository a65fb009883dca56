"""The command and the Python lines that repeat a fit. Options at their defaults are left out."""

from __future__ import annotations

import inspect
import math
import os
import re
import shlex
from typing import TYPE_CHECKING, Any

from engine.models.registry import MODELS
from engine.models.requirements import checked_options, option_values

if TYPE_CHECKING:
    from engine.data.study import Study
    from engine.results.fit import Fit

FILES = ("sample", "population", "area_means", "areas")
_PROJECT = "study.areawise"
_SAVE_FIRST = f"# These data cannot be named as files. Save this fit as the project {_PROJECT} first."


def flag_name(keyword: str) -> str:
    return "--id" if keyword == "unit_id" else f"--{keyword.replace('_', '-')}"


def command(fit: Fit) -> str:
    """Return one line for this system's shell, to run in the folder that the files were named from."""
    if isinstance(fit.options.get("knots"), list | tuple):
        return "# This fit was given the places of its knots, which only the Python lines can repeat."
    inputs = _inputs(fit.study)
    parts = inputs.get("areas")
    if isinstance(parts, list):
        inputs["areas"] = next((name for name in parts if str(name).lower().endswith(".shp")), parts[0])
    column_lists = [value for value in inputs.values() if isinstance(value, list)]
    if any("," in str(name) for names in column_lists for name in names):  # a flag would split that name in two
        inputs = {"project": _PROJECT}
    words = ["areawise", "fit"]
    for name, value in {**inputs, "model": fit.model, **changed_options(fit), "out": "estimates.csv"}.items():
        if isinstance(value, bool):
            words.append(flag_name(name if value else f"no_{name}"))
        else:
            words += [flag_name(name), quoted(",".join(map(str, value)) if isinstance(value, list) else str(value))]
    line = " ".join(words)
    return f"{_SAVE_FIRST}\n{line}" if "project" in inputs else line


def python(fit: Fit) -> str:
    inputs = _inputs(fit.study)
    if "project" in inputs:
        loading = f'{_SAVE_FIRST}\nstudy = engine.open_project("{_PROJECT}").study'
    elif "example" in inputs:
        loading = f"from engine.examples import EXAMPLES\n\nstudy = EXAMPLES[{_literal(inputs['example'])}].load()"
    else:
        loading = _call("study = engine.load_study", [_literal(inputs.pop("sample"))], inputs)
    fitting = _call("fit = engine.fit", ["study", _literal(fit.model)], changed_options(fit))
    return f'import engine\n\n{loading}\n{fitting}\nengine.export(fit, "estimates.csv")\n'


def changed_options(fit: Fit) -> dict[str, Any]:
    """Return the options that differ from those which this model takes when none is given."""
    model = MODELS[fit.model]
    defaults = option_values(model, checked_options(model, {}))
    values = {name: _plain(value) for name, value in fit.options.items()}
    return {name: value for name, value in values.items() if value != _plain(defaults.get(name))}


def _inputs(study: Study) -> dict[str, Any]:
    """Return every argument of ``load_study`` that the study was given, or the project that must stand for them."""
    from engine.loading.load import load_study  # pandas is slow to load

    source = dict(study.source)
    if set(source) == {"example"}:
        return source
    items = [item for value in source.values() for item in (value if isinstance(value, list | tuple) else [value])]
    named = all(isinstance(item, str | int | float | None) and item != "<data frame>" for item in items)
    keywords = inspect.signature(load_study).parameters
    if not source.get("sample") or set(source) - set(keywords) or not named:
        return {"project": _PROJECT}
    given = {name: _plain(source[name]) for name in keywords if name in source}
    return {name: value for name, value in given.items() if value not in (None, "", [], keywords[name].default)}


def _plain(value: Any) -> Any:
    return list(value) if isinstance(value, tuple) else value


def quoted(text: str) -> str:
    """Quote a word for the shell: in double quotes wherever they are enough, as every shell reads them alike."""
    if re.fullmatch(r"[\w./:+-]+", text) or (os.name != "nt" and re.fullmatch(r"[\w.,+-]+", text)):
        return text
    if os.name == "nt":
        return '"' + text.replace('"', '""') + '"'
    return shlex.quote(text) if re.search(r'["$`\\!\n]', text) else f'"{text}"'


def _literal(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_literal, value))}]"
    if isinstance(value, float) and not math.isfinite(value):
        return f'float("{value}")'
    text = repr(value)
    return f'"{text[1:-1]}"' if isinstance(value, str) and not set(value) & {'"', "'"} else text


def _call(start: str, arguments: list[str], keywords: dict[str, Any]) -> str:
    arguments = [*arguments, *(f"{name}={_literal(value)}" for name, value in keywords.items())]
    line = f"{start}({', '.join(arguments)})"
    return line if len(line) <= 88 else "\n".join([f"{start}(", *(f"    {text}," for text in arguments), ")"])
