"""Cases × outages × growth directions."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path

from nosepoint._api.arguments import QLimits, Shares, control_settings, model_settings, warn_of_notes
from nosepoint._api.names import BackendName, FileName, names_of
from nosepoint._api.records import Records
from nosepoint.study.plan import plan_study
from nosepoint.study.runner import open_study
from nosepoint.study.table import StudyRow


def run_study(
    cases: FileName | Iterable[FileName],
    *,
    outages: FileName | Iterable[FileName] | None = None,
    directions: str | Iterable[str] | None = None,
    transfers: Mapping[str, Mapping[str, object]] | None = None,
    machines: FileName | None = None,
    tap_changers: FileName | None = None,
    long_term: bool = False,
    q_limits: QLimits = True,
    zip_shares: Shares = None,
    output: FileName | None = None,
    processes: int | None = None,
    scheduler: str | None = None,
    backend: BackendName = "auto",
    progress: Callable[[int, int], None] | None = None,
) -> list[StudyRow]:
    """The exact margin for every case, outage and direction. `cases` may also be one study file.

    With `output`, it writes the CSV table, and resumes from an earlier run. `progress` is told how many rows
    are done, of how many. Workers import the script, so call this under `if __name__ == "__main__":`.
    """
    lists = (("outages", outages), ("directions", directions))
    settings: dict[str, object] = {key: names_of(given) for key, given in lists if given is not None}
    if transfers:
        settings["transfers"] = transfers
    settings |= control_settings(machines, tap_changers, long_term)
    plan = plan_study(names_of(cases), settings | model_settings(q_limits, zip_shares), backend)
    warn_of_notes("the study", plan.notes)
    with open_study(plan, None if output is None else Path(output)) as study:
        study.run(scheduler, processes, lambda done, total, _: progress(done, total) if progress else None)
        return Records(study.rows())
