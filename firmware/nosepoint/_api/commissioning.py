"""Where to put PMUs, and whether they are wired as the site file says."""

from collections.abc import Iterable
from pathlib import Path

from nosepoint._api.arguments import Case, list_of, load_case, warn_of_notes
from nosepoint._api.names import FileName, names_of
from nosepoint._api.replaying import base_case_for
from nosepoint.commissioning import placement
from nosepoint.commissioning.aimed_placement import place_for_weak_areas
from nosepoint.commissioning.check import DEFAULT_TOLERANCE_PERCENT, check_site
from nosepoint.commissioning.findings import CheckResult
from nosepoint.commissioning.placement import DEFAULT_SEARCH_S, Placement
from nosepoint.errors import InputError
from nosepoint.site.loader import load_site
from nosepoint.sources.recordings import read_recordings
from nosepoint.stability.backends import cpu_backend


def place_pmus(
    case: Case,
    *,
    redundancy: int = 1,
    zero_injection: bool = True,
    survive_pmu_loss: bool = False,
    survive_line_loss: bool = False,
    installed: Iterable[int] = (),
    forbidden: Iterable[int] = (),
    seconds: float = DEFAULT_SEARCH_S,
    weak_areas: int | None = None,
) -> Placement:
    """The fewest PMUs that see every bus `redundancy` times, or the fewest found in about `seconds`.

    With `weak_areas`, it gives instead some that protect that many of the weakest areas.
    """
    network = load_case(case)
    warn_of_notes(network.name, network.notes)
    if weak_areas is not None:
        if redundancy != 1 or not zero_injection or survive_pmu_loss or survive_line_loss:
            raise InputError("PMUs for the weak areas take no redundancy, loss or zero-injection option.")
        buses = list_of(installed, "installed"), list_of(forbidden, "forbidden")
        return place_for_weak_areas(network, weak_areas, cpu_backend(), *buses)
    return placement.place_pmus(
        network,
        redundancy=redundancy,
        zero_injection=zero_injection,
        survive_pmu_loss=survive_pmu_loss,
        survive_line_loss=survive_line_loss,
        installed=list_of(installed, "installed"),
        forbidden=list_of(forbidden, "forbidden"),
        search_s=seconds,
    )


def check(
    site: FileName,
    recordings: FileName | Iterable[FileName],
    *,
    tolerance_percent: float = DEFAULT_TOLERANCE_PERCENT,
    base_case: FileName | None = None,
) -> CheckResult:
    """Compares recordings with the site file and its network. Unlike the command, it records no pass."""
    loaded = load_site(Path(site))
    warn_of_notes(Path(site).name, loaded.notes)
    today = base_case_for(loaded, base_case)
    return check_site(loaded, read_recordings(names_of(recordings)), tolerance_percent, today)
