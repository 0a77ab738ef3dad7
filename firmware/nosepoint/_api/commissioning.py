"""Where to put PMUs, and whether they are wired as the site file says."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from nosepoint._api.arguments import Case, list_of, load_case, warn_of_notes
from nosepoint._api.names import FileName, names_of
from nosepoint._api.replaying import base_case_for
from nosepoint.commissioning import placement
from nosepoint.commissioning.check import DEFAULT_TOLERANCE_PERCENT, check_site
from nosepoint.commissioning.findings import CheckResult
from nosepoint.commissioning.placement import DEFAULT_SEARCH_S, Placement
from nosepoint.site.loader import LoadedSite, load_site
from nosepoint.sources.recordings import read_recordings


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
) -> Placement:
    """The fewest PMUs that see every bus `redundancy` times, or the fewest found in about `seconds`."""
    return placement.place_pmus(
        load_case(case),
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
    return check_site(
        on_base_case(loaded, base_case), read_recordings(names_of(recordings)), tolerance_percent
    )


def on_base_case(site: LoadedSite, path: FileName | None) -> LoadedSite:
    if path is None:
        return site
    base_case = base_case_for(site, Path(path))
    return replace(site, network=site.network and base_case.applied_to(site.network))
