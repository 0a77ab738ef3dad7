"""A study's settings, checked against its cases and laid out as series of outages."""

import hashlib
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, fields, is_dataclass
from importlib.metadata import version
from pathlib import Path

import numpy as np

from nosepoint.errors import InputError
from nosepoint.grid.cases import case_in, load_case
from nosepoint.grid.control_files import with_controls
from nosepoint.grid.network import Network
from nosepoint.grid.outage import NO_OUTAGE, Outage
from nosepoint.grid.study_files.references import numbered_set
from nosepoint.site.margin import GrowthPattern, GrowthWeights, MarginSettings
from nosepoint.site.settings_file import SettingsFile
from nosepoint.site.transfers import TransferSettings, with_files_read
from nosepoint.stability.growth import growth_weights, parse_growth
from nosepoint.stability.long_term import assumptions
from nosepoint.stability.outage_list import outages_named
from nosepoint.stability.solver import q_limit_mask
from nosepoint.stability.transfers.definition import define_transfer
from nosepoint.study.batch import Subject, pack
from nosepoint.study.settings import StudySettings
from nosepoint.textfiles import path_in

_VERSION = version("nosepoint")
_NOT_GIVEN = {"q_limits": True, "zip": None}


@dataclass(frozen=True)
class Series:
    """One case in one direction."""

    case: str
    direction: str
    subject: Subject
    outages: Sequence[Outage]  # the intact case first


@dataclass(frozen=True)
class StudyPlan:
    series: tuple[Series, ...]
    notes: tuple[str, ...]  # what the readers ignored or assumed
    long_term: bool  # the summary goes by the long-term margin

    @property
    def row_count(self) -> int:
        return sum(len(series.outages) for series in self.series)


def plan_study(cases: list[str], settings: Mapping[str, object], backend: str) -> StudyPlan:
    """`cases` may be one study file. Otherwise `settings` holds the other keys that such a file would."""
    name = next((case for case in cases if case.lower().endswith((".yaml", ".yml"))), None)
    if name is None:
        return _plan(SettingsFile.of_mapping({"cases": cases, **settings}, "the study"), Path(), backend)
    if cases[1:] or any(_NOT_GIVEN.get(key) != given for key, given in settings.items()):
        raise InputError(f"{name} is a study file. Put every case and setting in it, and give it alone.")
    return _plan(SettingsFile.read(Path(name)), Path(name).parent, backend)


def _plan(file: SettingsFile, folder: Path, backend: str) -> StudyPlan:
    """Everything is read and checked first, so that a slip in the last case does not cost a night's run."""
    settings = file.validate(StudySettings)
    series: dict[tuple[str, str], Series] = {}
    notes: list[str] = []
    long_term = bool(settings.long_term or settings.machines or settings.tap_changers)
    model = MarginSettings(q_limits=settings.q_limits, zip=settings.zip)
    for place, case in enumerate(settings.cases):
        with _blaming(file, "cases", place):
            network = load_case(case_in(folder, case))
        for key in ("machines", "tap_changers"):
            if table := getattr(settings, key):
                with _blaming(file, key):
                    network = with_controls(network, **{key: path_in(folder, table)})
        with _blaming(file, "q_limits"):
            q_limit_mask(network, settings.q_limits)
        assumed = assumptions(network) if long_term else ()
        notes += [f"{case}: {note}" for note in (*network.notes, *assumed)]
        packed, outages = pack(network), _outages(file, folder, settings, network)
        for number, text in enumerate(settings.directions or ([] if settings.transfers else ["all"])):
            with _blaming(file, "directions", number):
                numbered = numbered_set(text, network, folder)
                margin = model.model_copy(update={"grow": parse_growth(numbered)})
                growth_weights(network, margin.grow)
            subject = _subject(network, packed, margin, backend, None, long_term)
            direction = _label(margin.grow) if numbered == text else text
            series[case, direction] = Series(case, direction, subject, outages)
        for name, given in settings.transfers.items():
            with _blaming(file, "transfers", name):
                if (case, name) in series and not series[case, name].subject.transfer:
                    raise InputError(f"The transfer '{name}' has the name of a direction. Give it another.")
                define_transfer(network, transfer := with_files_read(given, network, folder))
            subject = _subject(network, packed, model, backend, transfer, settings.long_term)
            series[case, name] = Series(case, name, subject, outages)
    return StudyPlan(tuple(series.values()), tuple(dict.fromkeys(notes)), settings.long_term)


def _blaming(file: SettingsFile, *keys: str | int) -> AbstractContextManager[None]:
    """Settings that came as flags have no place to name."""
    return file.blaming(keys) if file.line_of(keys) else nullcontext()


def _outages(file: SettingsFile, folder: Path, settings: StudySettings, network: Network) -> list[Outage]:
    outages = [NO_OUTAGE]
    for place, text in enumerate(settings.outages):
        with _blaming(file, "outages", place):
            outages += outages_named(text, network, folder)
    return list(dict.fromkeys(outages))


def _label(pattern: GrowthPattern) -> str:
    """As `--grow` takes it, but never a bare `7,8`, which a spreadsheet reads as a number."""
    if not isinstance(pattern, GrowthWeights):
        return str(pattern)
    return ",".join(
        f"{kind}:{number}" + ("" if weight == 1 else f"={weight:.15g}")
        for kind, weights in (("area", pattern.areas), ("zone", pattern.zones), ("bus", pattern.buses))
        for number, weight in weights.items()
    )


def _subject(
    network: Network,
    packed: bytes,
    settings: MarginSettings,
    backend: str,
    transfer: TransferSettings | None,
    long_term: bool,
) -> Subject:
    """Its key is a hash of all that a result depends on, but for the outage. A case's name plays no part."""
    tables = [table for table in vars(network).values() if is_dataclass(table)]
    columns = [getattr(table, column.name) for table in tables for column in fields(table)]
    asked = settings.model_dump(), transfer and transfer.model_dump(), long_term
    digest = hashlib.sha256(repr((_VERSION, backend, asked, network.base_mva)).encode())
    for values in columns:
        if isinstance(values, np.ndarray):
            digest.update(repr(values.shape).encode() + values.tobytes())
    return Subject(digest.hexdigest(), packed, settings, backend, _VERSION, transfer, long_term)
