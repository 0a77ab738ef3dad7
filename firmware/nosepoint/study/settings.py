"""What a study covers, and the study file that says so."""

from typing import Annotated

from pydantic import AfterValidator

from nosepoint.site.margin import ZipShares
from nosepoint.site.section import OneOrSeveral, Section
from nosepoint.site.transfers import TransferSettings


def _not_empty(given: list[str]) -> list[str]:
    if not given:
        raise ValueError("the list is empty. Give one entry or more")
    return given


Texts = Annotated[OneOrSeveral[str], AfterValidator(_not_empty)]


class StudySettings(Section):
    cases: Texts
    """Bundled names and case files."""
    outages: Texts = ["all"]
    """`all`, `branches`, `generators`, `none`, an outage, or a file. The intact case is always included."""
    directions: Texts | None = None
    """Each as `--grow` takes it, so `[7, 8]` is two and `["7,8"]` one. By default `all`, unless there are
    transfers."""
    transfers: dict[str, TransferSettings] = {}
    """By name, which is the `direction` of its rows."""
    machines: str | None = None
    """The machines' table, for every case. It adds the long-term columns."""
    tap_changers: str | None = None
    """The tap changers' table, likewise."""
    long_term: bool = False
    """Adds the long-term columns, and the summary and the transfers go by them."""
    q_limits: bool | list[int] = True
    """Whether reactive limits apply, or the generator buses at which they do."""
    zip: ZipShares | None = None
    """Every load's voltage dependence, in place of the case's."""
