"""A board profile: what one kind of computer calls its ports and pins, and how work suits its cores."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field

from nosepoint.c37118.addresses import parse_address
from nosepoint.errors import InputError
from nosepoint.site.outputs import GpioLine
from nosepoint.site.schema import Site
from nosepoint.site.section import Section, suggest
from nosepoint.site.settings_file import Keys, SettingsFile
from nosepoint.textfiles import path_in


class BoardGpio(Section):
    chip: str = Field(min_length=1)
    """The chip of a site's outputs, unless it names another."""
    lines: dict[str, GpioLine] = {}
    """Offsets or line names, by the name that a site uses, such as `pin7`."""


class BoardBatches(Section):
    per_batch: int | None = Field(default=None, ge=1)
    """For a site that does not set `contingencies.per_batch`."""
    batch_frames: int | None = Field(default=None, ge=1)
    """For a site that does not set `contingencies.batch_frames`."""


class Board(Section):
    serial: dict[str, Annotated[str, Field(min_length=1)]] = {}
    """Devices, by the name that a site uses as a `port` or in `serial://NAME`."""
    gpio: BoardGpio | None = None
    """The chip, and names for its lines."""
    frame_cores: list[Annotated[int, Field(ge=0, le=1023)]] = []
    """The cores for input, decisions and outputs. Slow work keeps off them. A change needs a restart."""
    contingencies: BoardBatches = BoardBatches()
    """Defaults for the outage sweep."""


def read_board(name: str, folder: Path, file: SettingsFile) -> Board:
    path = path_in(folder, name)
    with file.blaming(["board"]):
        if not path.is_file():
            advice = "Copy a profile from hw_config/boards, and give its path from here."
            raise InputError(f"there is no file {path}. {advice}")
        return SettingsFile.read(path).validate(Board)


def on_board(settings: Site, board: Board, file: SettingsFile) -> Site:
    """With real names for the board's, and its defaults where the site is silent.

    They are checked afresh, since two names may turn out to be one pin.
    """
    given = settings.model_dump(include={"streams", "outputs", "contingencies"}, exclude_unset=True)
    for index, stream in enumerate(given.get("streams", [])):
        if (address := parse_address(stream["url"])).scheme == "serial":
            stream["url"] = "serial://" + _device(address.host, board, file, ["streams", index, "url"])
    outputs = given.get("outputs", {})
    for index, serial in enumerate(outputs.get("serial", [])):
        serial["port"] = _device(serial["port"], board, file, ["outputs", "serial", index, "port"])
    for gpio in outputs.get("gpio", []):
        if board.gpio and gpio.setdefault("chip", board.gpio.chip) == board.gpio.chip:
            _name_lines(gpio, board.gpio)
    batches = board.contingencies.model_dump(exclude_none=True)
    given["contingencies"] = batches | given.get("contingencies", {})
    assert isinstance(file.root.value, dict)
    return replace(file, root=replace(file.root, value=file.root.value | given)).validate(Site)


def _device(name: str, board: Board, file: SettingsFile, keys: Keys) -> str:
    if name not in board.serial and "/" not in name:
        hint = suggest(name, board.serial, "ports in its profile")
        raise file.error(keys, f"the board has no port of that name, and it is not a path. {hint}")
    return board.serial.get(name, name)


def _name_lines(gpio: dict[str, Any], board: BoardGpio) -> None:
    for holder in (gpio, *gpio["trips"]):
        for key in holder.keys() & {"line", "read_back", "alarm_line", "heartbeat_line"}:
            holder[key] = board.lines.get(holder[key], holder[key])
