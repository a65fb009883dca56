"""The manual names every flag and keyword."""

import inspect
import re
from pathlib import Path

import pytest
import typer

import engine
from engine.cli import _application
from engine.selection.choices import MODEL_CHOICES

DOCS = Path(__file__).parents[2] / "docs"


def words_of(*pages):
    return {word for page in pages for word in re.findall(r"[\w-]+", (DOCS / page).read_text("utf-8"))}


@pytest.mark.parametrize("name", ["fit", "diagnose", "compare", "simulate"])
def test_every_flag_is_listed(name):
    application = typer.main.get_command(_application([name]))
    words = words_of("command-line.md", "serving.md", *(["simulation.md"] if name == "simulate" else []))
    parameters = [*application.params, *application.commands[name].params]
    assert [one.opts[0] for one in parameters if not words & {*one.opts, *one.secondary_opts}] == []


@pytest.mark.parametrize("function", [engine.load_study, engine.fit])
def test_every_keyword_is_listed(function):
    listed = set(re.findall(r"`(\w+)`", (DOCS / "python.md").read_text("utf-8")))
    parameters = inspect.signature(function).parameters.values()
    assert {one.name for one in parameters if one.kind is one.KEYWORD_ONLY} - listed == set()


def test_every_model_is_listed():
    assert set(MODEL_CHOICES) <= words_of("command-line.md")
