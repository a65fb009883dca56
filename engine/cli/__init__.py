"""The ``areawise`` command."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from typing import Annotated

import typer

from engine.errors import InputError

_COMMANDS = {
    "suggest": "Choose covariates from the columns that both tables hold.",
    "diagnose": "Look for spatial pattern in a survey, and advise on the model.",
    "compare": "Rank the models by cross-validation.",
    "fit": "Estimate every area, and write tables, maps or a report.",
    "simulate": "Score the models on repeated samples with a known truth.",
}
"""Each is the function of that name in the module of that name."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status: 2 for bad input, 130 if interrupted."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_warning, set())
            return _application(arguments)(arguments, prog_name="areawise", standalone_mode=False) or 0
    except typer.TyperException as error:
        command = " ".join(["areawise", *(name for name in arguments[:1] if name in _COMMANDS)])
        message = f"{error.format_message()} (See {command} --help.)"
    except InputError as error:
        message = str(error)
    except MemoryError:
        message = "The job does not fit in this computer's memory. Close other programs, or use a smaller frame."
    except KeyboardInterrupt:
        return 130
    from engine.cli.terminal import say

    say(f"Error: {message}")
    return 2


def _show_warning(seen: set[str], message: Warning | str, *_: object, **__: object) -> None:
    """A library's warning in the form of our own: once, and with no line of source code."""
    from engine.cli.terminal import warn

    warn({str(message)} - seen)
    seen.add(str(message))


def _application(arguments: list[str]) -> typer.Typer:
    """Only a command that is named is imported, so that the dashboard and ``--help`` start at once."""
    application = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    application.callback(invoke_without_command=True)(_dashboard)
    for name, summary in _COMMANDS.items():
        command = getattr(import_module(f"engine.cli.{name}"), name) if name in arguments else lambda: None
        application.command(name, short_help=summary)(command)
    return application


def _dashboard(
    context: typer.Context,
    host: Annotated[str, typer.Option(help="The address that the dashboard listens on.")] = "127.0.0.1",
    port: Annotated[int | None, typer.Option(help="Its port. Default: the first free one from 8501.")] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Do not open a browser.")] = False,
    allow_host: Annotated[
        list[str] | None, typer.Option(help="A host name by which others reach it. Repeat it, or use commas.")
    ] = None,
    shared: Annotated[
        bool, typer.Option("--shared", help="Others can reach it: save no work on disk, and open no file by path.")
    ] = False,
    no_autosave: Annotated[bool, typer.Option("--no-autosave", help="Do not save work on disk as it goes.")] = False,
    expire_hours: Annotated[
        float | None, typer.Option(help="How long work that no tab shows stays in memory. Default: 12.")
    ] = None,
    version: Annotated[bool, typer.Option("--version", help="Print the version and stop.")] = False,
) -> None:
    """Spatial small area estimation. With no command, open the dashboard."""
    if version:
        from importlib.metadata import version as installed

        print(f"areawise {installed('areawise')}")
        raise typer.Exit
    if context.invoked_subcommand is None:
        from engine.cli.launch import LaunchOptions, launch

        launch(
            LaunchOptions(
                host=host,
                port=port,
                browser=not no_browser,
                allowed_hosts=allow_host or (),
                shared=shared,
                autosave=not no_autosave,
                expire_hours=expire_hours,
            )
        )
