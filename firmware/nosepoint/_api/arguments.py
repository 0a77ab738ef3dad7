"""The arguments that the public functions share."""

import os
import sys
import traceback
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any, Protocol, TypeVar

from nosepoint._api.names import BackendName, FileName, names_of
from nosepoint.errors import InputError
from nosepoint.grid import cases
from nosepoint.grid.control_files import with_controls
from nosepoint.grid.foreign import network_from_object
from nosepoint.grid.names import names_in
from nosepoint.grid.network import Network
from nosepoint.grid.outage import NO_OUTAGE, Outage, parse_outage
from nosepoint.grid.study_files.references import numbered_set
from nosepoint.site.margin import MarginSettings
from nosepoint.site.settings_file import SettingsFile
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.growth import parse_growth
from nosepoint.stability.outage_list import outages_named

Item = TypeVar("Item")


class PowsyblNetwork(Protocol):
    def get_buses(self) -> Any: ...


Case = FileName | Network | Mapping[str, Any] | PowsyblNetwork  # a pandapower network is a mapping
Grow = str | Iterable[int] | Mapping[int, float]
QLimits = bool | Iterable[int]
Outages = FileName | Iterable[FileName]
Shares = tuple[float, float] | None


def load_case(
    case: Case, *, machines: FileName | None = None, tap_changers: FileName | None = None
) -> Network:
    """Reads a bundled case by name, a file, or the network of another tool, once for many calls."""
    if isinstance(case, str | os.PathLike):
        case = cases.load_case(case if isinstance(case, str) else Path(case).absolute())
    elif not isinstance(case, Network):
        case = network_from_object(case)
    return with_controls(case, *(None if name is None else Path(name) for name in (machines, tap_changers)))


def load_with_controls(
    case: Case, machines: FileName | None, tap_changers: FileName | None, long_term: bool
) -> tuple[Network, bool]:
    """The network, and whether long-term margins are wanted.

    A RAW file's own tap changers do not ask for them, since they would double the work of every ranking.
    """
    network = load_case(case, machines=machines, tap_changers=tap_changers)
    return network, long_term or tap_changers is not None or network.machines is not None


def warn_of_notes(name: str, notes: Iterable[str]) -> None:
    """What a command prints as notes. The warning points at the first caller outside the package."""
    callers = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe()))
    level = next((depth for depth, name in enumerate(callers, 1) if not name.startswith("nosepoint.")), 1)
    for note in notes:
        warnings.warn(f"{name}: {note}", stacklevel=level)


def list_of(given: Iterable[Item], name: str) -> list[Item]:
    """Text is refused, since "45" would be read as 4 and 5."""
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise InputError(f"{name} takes a list of numbers, not {given!r}.")
    return list(given)


def bus_numbers(given: Iterable[int | str], network: Network) -> list[int]:
    """A text is a bus's name."""
    numbers, names = network.buses.number, names_in(network)
    return [int(numbers[names.bus(bus)]) if isinstance(bus, str) else bus for bus in list_of(given, "buses")]


def outages_of(outages: Outages, network: Network) -> list[Outage]:
    listed = (each for text in names_of(outages) for each in outages_named(text, network, Path()))
    return list(dict.fromkeys(listed))


def model_settings(q_limits: QLimits, zip_shares: Shares) -> dict[str, object]:
    """As a site file or a study file holds them."""
    if zip_shares is not None and len(list_of(zip_shares, "zip_shares")) != 2:
        raise InputError("zip_shares takes the constant-impedance and constant-current shares: (0.35, 0.14).")
    if isinstance(q_limits, str):
        raise InputError(f"q_limits takes True, False or bus numbers, not {q_limits!r}.")
    return {
        "q_limits": list(q_limits) if isinstance(q_limits, Iterable) else q_limits,
        "zip": None if zip_shares is None else dict(zip(("impedance", "current"), zip_shares, strict=True)),
    }


def control_settings(
    machines: FileName | None, tap_changers: FileName | None, long_term: bool
) -> dict[str, object]:
    """Those that are given, as a study file holds them."""
    files = {"machines": machines, "tap_changers": tap_changers}
    given: dict[str, object] = {key: os.fspath(name) for key, name in files.items() if name is not None}
    return given | ({"long_term": True} if long_term else {})


def open_case(
    case: Case,
    backend: BackendName,
    q_limits: QLimits,
    grow: Grow = "all",
    zip_shares: Shares = None,
    outage: str | None = None,
    *,
    with_long_term: bool = False,
    tell: Callable[[str, Iterable[str]], None] = warn_of_notes,
) -> CaseStudy:
    """Every function and command that studies a case opens it here."""
    network = load_case(case)
    values = model_settings(q_limits, zip_shares) | {"grow": _pattern(grow, network)}
    settings = SettingsFile.of_mapping(values, "the arguments").validate(MarginSettings)
    lost = NO_OUTAGE if outage is None else parse_outage(str(outage), network)
    study = CaseStudy(network, choose_backend(backend), settings, lost, with_long_term)
    tell(network.name, study.notes)
    return study


def _pattern(grow: Grow, network: Network) -> object:
    if isinstance(grow, str):
        return parse_growth(numbered_set(grow, network, Path()))
    return {"buses": dict(grow) if isinstance(grow, Mapping) else dict.fromkeys(list_of(grow, "grow"), 1.0)}
