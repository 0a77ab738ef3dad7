"""The exact distance to voltage collapse, from synchrophasors, on every frame.

What this module exports is the Python interface. Everything else in the package is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from nosepoint.errors import InputError, NoSolutionError

__all__ = [
    "Advice",
    "Boundary",
    "BusEquivalent",
    "BusFlow",
    "BusIndices",
    "BusNoses",
    "BusQv",
    "CheckResult",
    "Contingency",
    "Indices",
    "InputError",
    "LineIndex",
    "Margin",
    "Network",
    "NoSolutionError",
    "Placement",
    "PmuReading",
    "PvPoint",
    "StudyRow",
    "Transfer",
    "TransferLimit",
    "ZipLoad",
    "advise_shedding",
    "boundary",
    "change_case",
    "check",
    "contingencies",
    "decode",
    "fit_zip",
    "indices",
    "load_case",
    "margin",
    "noses",
    "place_pmus",
    "power_flow",
    "pv_curve",
    "qv",
    "replay",
    "run_study",
    "thevenin",
    "transfer",
]

# Every command imports this module, so each name is loaded when it is first used.
if TYPE_CHECKING:
    from nosepoint._api.arguments import load_case
    from nosepoint._api.changes import change_case
    from nosepoint._api.commissioning import check, place_pmus
    from nosepoint._api.decoding import PmuReading, decode
    from nosepoint._api.estimates import BusIndices, Indices, LineIndex, boundary, fit_zip, indices, noses
    from nosepoint._api.flows import BusEquivalent, BusFlow, power_flow, thevenin
    from nosepoint._api.margins import (
        Advice,
        Margin,
        PvPoint,
        advise_shedding,
        contingencies,
        margin,
        pv_curve,
    )
    from nosepoint._api.records import Contingency
    from nosepoint._api.replaying import replay
    from nosepoint._api.studies import run_study
    from nosepoint._api.transfers import BusQv, Transfer, TransferLimit, qv, transfer
    from nosepoint.commissioning.findings import CheckResult
    from nosepoint.commissioning.placement import Placement
    from nosepoint.grid.network import Network
    from nosepoint.methods.boundary import Boundary
    from nosepoint.methods.noses import BusNoses
    from nosepoint.methods.zip_fit import ZipLoad
    from nosepoint.study.table import StudyRow
else:
    _HOMES = {
        "_api.arguments": ["load_case"],
        "_api.changes": ["change_case"],
        "_api.commissioning": ["check", "place_pmus"],
        "_api.decoding": ["PmuReading", "decode"],
        "_api.estimates": ["BusIndices", "Indices", "LineIndex", "boundary", "fit_zip", "indices", "noses"],
        "_api.flows": ["BusEquivalent", "BusFlow", "power_flow", "thevenin"],
        "_api.margins": [
            "Advice",
            "Margin",
            "PvPoint",
            "advise_shedding",
            "contingencies",
            "margin",
            "pv_curve",
        ],
        "_api.records": ["Contingency"],
        "_api.replaying": ["replay"],
        "_api.studies": ["run_study"],
        "_api.transfers": ["BusQv", "Transfer", "TransferLimit", "qv", "transfer"],
        "commissioning.findings": ["CheckResult"],
        "commissioning.placement": ["Placement"],
        "grid.network": ["Network"],
        "methods.boundary": ["Boundary"],
        "methods.noses": ["BusNoses"],
        "methods.zip_fit": ["ZipLoad"],
        "study.table": ["StudyRow"],
    }

    def __getattr__(name):
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"{__name__}.{home}"), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return __all__
