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
    # The lightest first, since a name is sought in each in turn.
    _MODULES = "arguments flows margins changes transfers estimates decoding studies replaying commissioning"

    def __getattr__(name):
        for each in _MODULES.split() if name in __all__ else ():
            if hasattr(module := import_module(f"{__name__}._api.{each}"), name):
                return getattr(module, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__():
        return __all__
