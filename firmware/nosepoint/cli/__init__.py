"""The `nosepoint` program. Each public module here is one command, and defines `command`."""

import gc
import importlib
import io
import os
import pkgutil
import sys
from collections.abc import Callable, Iterable
from functools import wraps
from importlib.metadata import version
from typing import Annotated

import typer

from nosepoint.cli._output import note
from nosepoint.errors import InputError, NoSolutionError
from nosepoint_kernels import BackendUnavailableError

EXIT_CHECK_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130
EXIT_READER_GONE = 141  # as a shell reports SIGPIPE


def _show_version(asked: bool) -> None:
    if asked:
        print(f"nosepoint {version('nosepoint')}")
        raise typer.Exit


def _root(
    _: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """The exact distance to voltage collapse, from synchrophasors, on every frame."""


def command_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(__path__) if not module.name.startswith("_")]


def build_app(names: Iterable[str]) -> typer.Typer:
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in names:
        app.command(name)(_handling_broken_pipe(importlib.import_module(f"{__name__}.{name}").command))
    return app


def _handling_broken_pipe(command: Callable[..., None]) -> Callable[..., None]:
    """Typer would answer `| head` with the status of a failed check."""

    @wraps(command)
    def run(**options: object) -> None:
        try:
            try:
                command(**options)
            except typer.Exit:
                print(end="", flush=True)
                raise
            print(end="", flush=True)
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # for the flush at exit
            raise typer.Exit(EXIT_READER_GONE) from None

    return run


def _explained(error: Exception) -> str:
    if isinstance(error, OSError) and (path := error.filename2 or error.filename):
        return f"{path}: {error.strerror}. Check its name, its folder and its permissions."
    return str(error)


def _built_for_good(names: Iterable[str]) -> typer.Typer:
    """What is imported lasts until the program ends. To collect among it takes a quarter of the start-up."""
    gc.disable()
    app = build_app(names)
    gc.freeze()
    gc.enable()
    return app


def main(arguments: list[str] | None = None) -> None:
    build = _built_for_good if arguments is None else build_app
    arguments = sys.argv[1:] if arguments is None else arguments
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # an ASCII locale must not choke on ° or λ
            stream.reconfigure(errors="backslashreplace")
    names = command_names()
    # Importing only the command asked for keeps start-up short.
    asked = [name for name in arguments[:1] if name in names]
    try:
        build(asked or names)(arguments, prog_name="nosepoint")
    except (InputError, OSError, BackendUnavailableError) as error:
        note(f"error: {_explained(error)}")
        sys.exit(EXIT_BAD_INPUT)
    except KeyboardInterrupt:  # while the command is still being imported; Typer answers a later one
        sys.exit(EXIT_INTERRUPTED)
    except NoSolutionError as error:
        note(f"no answer: {error}")
        sys.exit(EXIT_CHECK_FAILED)
