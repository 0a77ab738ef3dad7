"""Results. A transfer is the load added to the sink, and an import is the flow into it."""

from dataclasses import dataclass

import numpy as np

from nosepoint.stability.results import Contingency
from nosepoint.stability.transfers.criteria import Criterion


@dataclass(frozen=True)
class OutageLimit(Contingency):
    """After one outage. λ multiplies the sink's load, and `lambda_max` is where the transfer ends."""

    import_mw: float | None = None  # at that end, after the outage
    critical_buses: tuple[int, ...] = ()
    secure_transfer_mw: float | None = None
    secure_import_mw: float | None = None  # before the outage, as operators watch it
    criterion: Criterion | None = None
    element: str | None = None  # the bus or the branch whose limit binds
    unrelated_violations: tuple[str, ...] = ()  # at the secure limit, but not for the transfer's sake

    @property
    def transfer_mw(self) -> float | None:
        return self.margin_mw

    @property
    def ranking_mw(self) -> float:
        if self.secure_transfer_mw is None:
            return np.inf if self.holds_present_load else -np.inf
        return self.secure_transfer_mw


@dataclass(frozen=True)
class TransferCurve:
    """P-V curves, from no transfer to its end."""

    transfer_mw: list[float]
    import_mw: list[float]
    voltage_pu: dict[int, list[float]]  # by bus number


@dataclass(frozen=True)
class NomogramPoint:
    first_mw: float  # of the first transfer
    first_import_mw: float
    second: OutageLimit  # the one that limits the second transfer there
