"""Outages that the case does not have, and that the PMUs would barely show.

The loss of a branch that carries I acts on the rest of the grid like a current I / (1 − PTDF) through its
ends, and a plant's trip takes its output away. Each thus has a known column a in the rows. The residuals give
its odds against the estimate, from about ∫ exp(t aᵀΩr − t² aᵀΩa / 2) over its size t near 1.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.weighting import Weighting
from nosepoint.grid.network import Network, once_per_network
from nosepoint_kernels.least_squares import symmetric_lu

_SIZE_SIGMA = 0.2
_LOOP_PROBES = 32
_LEAST_LOOP_SHARE = 0.03  # below this, the branch is as good as radial


@dataclass(frozen=True, eq=False)
class UnseenOutages:
    """The branches that lie on a loop, and then the plants."""

    branches: IntArray
    plants: IntArray  # terminals
    loop_shares: FloatArray  # of those branches
    outputs: IntArray
    rows: ComplexArray  # the change in that output's rows
    log_likelihood: FloatArray  # against the estimate


def unseen_outages(fit: Fit, misfit: float) -> UnseenOutages:
    problem, model, linearisation = fit.problem, fit.problem.model, fit.linearisation
    network, shares = problem.circuit.network, loop_shares(problem.circuit.network)
    branches = np.flatnonzero(shares > _LEAST_LOOP_SHARE)
    flow_pu = fit.at.state.unknowns[model.currents][branches] / shares[branches]
    plants = np.flatnonzero(problem.pseudo.regulates & ~problem.injection_seen[model.terminals.bus])
    outputs = np.concatenate([model.branch_rows.start + branches, model.terminal_rows.start + plants])
    errors = np.concatenate(
        [-flow_pu * network.branches.impedance_pu[branches], fit.at.power_pu.real[plants]]
    )
    rows = Weighting.of(linearisation.weights[outputs], linearisation.axis[outputs]).rows(
        errors.astype(np.complex128)
    )

    evidence = (rows.conj() * fit.residual[outputs]).real / misfit
    exposure = (
        np.mean((rows.conj()[:, None] * linearisation.spread.residuals[outputs]).real ** 2, axis=1) / misfit
    )
    precision = 1 / _SIZE_SIGMA**2
    twice_log = (
        (evidence + precision) ** 2 / (exposure + precision) - precision - np.log1p(exposure / precision)
    )
    return UnseenOutages(branches, plants, shares[branches], outputs, rows, twice_log / 2)


@once_per_network
def loop_shares(network: Network) -> FloatArray:
    """Per branch, 1 − PTDF: the share of a transfer between its ends that takes other paths.

    That is the diagonal of the projection on to the loops, which random probes give for all at once.
    """
    branches, count = network.branches, len(network.branches)
    root = branches.in_service / np.sqrt(np.maximum(np.abs(branches.impedance_pu), 1e-6))
    places = (np.tile(np.arange(count), 2), np.concatenate([branches.from_bus, branches.to_bus]))
    incidence = sparse.csr_array((np.concatenate([root, -root]), places), (count, len(network.buses)))
    lu = symmetric_lu(incidence.T @ incidence + 1e-7 * sparse.eye_array(len(network.buses)), "MMD_AT_PLUS_A")
    probes = np.random.default_rng(0).choice([-1.0, 1.0], (count, _LOOP_PROBES))
    direct = incidence @ lu.solve(incidence.T @ probes)
    around = np.sum((probes - direct) ** 2, axis=1)
    return np.asarray(around / (around + np.sum(direct**2, axis=1)) * branches.in_service)
