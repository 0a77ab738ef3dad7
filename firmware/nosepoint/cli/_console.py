"""The console's options, for `run` and `demo`."""

import os
import subprocess
import sys
from typing import Annotated

import typer

from nosepoint.console.listener import DEFAULT_PORT

PortOption = Annotated[
    int | None,
    typer.Option(
        min=0, max=65_535, help=f"The console's port: by default {DEFAULT_PORT}; 0 is any free one."
    ),
]
HostOption = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Where the console listens. Off loopback: TLS, and a token."),
]
NoBrowserOption = Annotated[bool, typer.Option("--no-browser", help="Do not open the console in a browser.")]


def open_browser(url: str) -> None:
    """Only on a desktop, and from another process, so that it can neither block nor print into the JSON."""
    if sys.platform != "linux" or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"))):
        nowhere = subprocess.DEVNULL
        command = [sys.executable, "-I", "-m", "webbrowser", "-t", url]
        subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere, start_new_session=True)
