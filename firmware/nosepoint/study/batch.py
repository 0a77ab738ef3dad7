"""The work that a worker does. A batch carries its network, so a worker needs no file."""

import pickle
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from importlib.metadata import version

from nosepoint.errors import InputError, NoSolutionError
from nosepoint.grid.network import Network
from nosepoint.grid.outage import Outage
from nosepoint.site.margin import MarginSettings
from nosepoint.site.transfers import TransferSettings
from nosepoint.stability.backends import choose_backend
from nosepoint.stability.case_study import CaseStudy
from nosepoint.stability.contingencies import OutageStudy
from nosepoint.stability.results import Contingency
from nosepoint.stability.transfers.opening import open_transfer
from nosepoint.stability.transfers.results import OutageLimit
from nosepoint.stability.transfers.study import TransferStudy


@dataclass(frozen=True)
class Subject:
    """All that an outage's margin depends on. Two with one key are the same."""

    key: str
    packed_network: bytes = field(compare=False, repr=False)
    settings: MarginSettings = field(compare=False)
    backend: str = field(compare=False)
    version: str = field(compare=False)
    transfer: TransferSettings | None = field(default=None, compare=False)
    long_term: bool = field(default=False, compare=False)  # a transfer's model, or else a second margin


Batch = tuple[Subject, Sequence[Outage]]


@dataclass(frozen=True)
class Solved:
    key: str
    backend: str
    results: Sequence[Contingency]


def pack(network: Network) -> bytes:
    """Small enough to hold hundreds of large cases at once, and to send with every batch."""
    return zlib.compress(pickle.dumps(network), 1)


def solve_batch(subject: Subject, outages: Sequence[Outage]) -> Solved:
    if (here := version("nosepoint")) != subject.version:
        raise InputError(f"A worker has Nosepoint {here}. Install {subject.version} on every worker.")
    backend = choose_backend(subject.backend).name
    try:
        study = _outage_study(subject)
    except NoSolutionError as error:
        kind = OutageLimit if subject.transfer else Contingency
        return Solved(subject.key, backend, [kind(each, None, str(error)) for each in outages])
    return Solved(subject.key, backend, study.solve(outages))


@lru_cache(maxsize=2)
def _outage_study(subject: Subject) -> OutageStudy | TransferStudy:
    network, backend = pickle.loads(zlib.decompress(subject.packed_network)), choose_backend(subject.backend)
    case = CaseStudy(network, backend, subject.settings, with_long_term=subject.long_term)
    if subject.transfer:
        return open_transfer(case.solver, case.solved, subject.transfer, long_term=subject.long_term)
    return case.outage_study()
