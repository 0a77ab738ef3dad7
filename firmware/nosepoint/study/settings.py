"""What a study covers, and the study file that says so."""

from typing import Annotated

from pydantic import AfterValidator, BeforeValidator

from nosepoint.site.margin import ZipShares
from nosepoint.site.section import Section
from nosepoint.site.transfers import TransferSettings


def _as_list(given: object) -> object:
    return [given] if isinstance(given, str | int) else given


def _not_empty(given: list[str]) -> list[str]:
    if not given:
        raise ValueError("the list is empty. Give one entry or more")
    return given


Texts = Annotated[list[str], BeforeValidator(_as_list), AfterValidator(_not_empty)]


class StudySettings(Section):
    cases: Texts
    outages: Texts = ["all"]  # all, branches, generators, none, "branch 3 + generator 2", or a list file
    directions: Texts | None = None  # each as `--grow` takes it; all, unless there are transfers
    transfers: dict[str, TransferSettings] = {}
    machines: str | None = None  # for every case, as are the tap changers
    tap_changers: str | None = None
    long_term: bool = False
    q_limits: bool | list[int] = True
    zip: ZipShares | None = None
