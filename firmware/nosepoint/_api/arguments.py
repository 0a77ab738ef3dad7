"""The arguments that the public functions share."""

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal, TypeVar

from nosepoint._api.names import FileName
from nosepoint.errors import InputError
from nosepoint.grid import cases
from nosepoint.grid.network import Network
from nosepoint.grid.outage import NO_OUTAGE, parse_outage
from nosepoint.site.margin import MarginSettings
from nosepoint.site.settings_file import SettingsFile
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.growth import parse_growth

Item = TypeVar("Item")
Case = FileName | Network
BackendName = Literal["auto", "cuda", "native", "numpy"]
Grow = str | Iterable[int] | Mapping[int, float]
QLimits = bool | Iterable[int]
Shares = tuple[float, float] | None


def load_case(case: Case) -> Network:
    """Reads a bundled case by name, or a MATPOWER or PSS/E file, once for many calls."""
    if isinstance(case, Network):
        return case
    return cases.load_case(case if isinstance(case, str) else Path(case).absolute())


def list_of(given: Iterable[Item], name: str) -> list[Item]:
    """Text is refused, since "45" would be read as 4 and 5."""
    if isinstance(given, str | bytes) or not isinstance(given, Iterable):
        raise InputError(f"{name} takes a list of numbers, not {given!r}.")
    return list(given)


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


def open_case(
    case: Case,
    backend: BackendName,
    q_limits: QLimits,
    grow: Grow = "all",
    zip_shares: Shares = None,
    outage: str | None = None,
) -> CaseStudy:
    values = model_settings(q_limits, zip_shares) | {"grow": _pattern(grow)}
    settings = SettingsFile.of_mapping(values, "the arguments").validate(MarginSettings)
    network = load_case(case)
    lost = NO_OUTAGE if outage is None else parse_outage(str(outage), network)
    study = CaseStudy(network, choose_backend(backend), settings, lost)
    for note in study.notes:
        warnings.warn(f"{network.name}: {note}", stacklevel=3)
    return study


def _pattern(grow: Grow) -> object:
    if isinstance(grow, str):
        return parse_growth(grow)
    return {"buses": dict(grow) if isinstance(grow, Mapping) else dict.fromkeys(list_of(grow, "grow"), 1.0)}
