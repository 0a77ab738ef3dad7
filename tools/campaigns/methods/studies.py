"""The methods that give something other than one margin, each against its exact counterpart."""

import numpy as np
from scipy.stats import spearmanr

from nosepoint.grid.operating_point import stored_point
from nosepoint.grid.outage import Outage
from nosepoint.methods.boundary import stability_boundary
from nosepoint.methods.noses import bus_noses, critical_bus, load_buses
from nosepoint.methods.vcpi import line_indices
from nosepoint.stability.contingencies import OutageStudy, worst_first
from nosepoint.stability.solver import MarginSolver
from tools.cases import case_named

DIRECTIONS_DEG = list(range(0, 91, 10))
WORST_OUTAGES = 5


def studies_of(case, backend):
    network = case_named(case)
    for q_limits in (False, True):
        solver = MarginSolver(network, backend, q_limits)
        point = solver.power_flow(stored_point(network))
        found = {**_boundary(solver, point), **_noses(solver, point), **_vcpi(solver, point)}
        yield {"case": case, "q_limits": q_limits, **found}


def _boundary(solver, point):
    """Errors in the distance to the boundary. A direction that a parabola misses has none."""
    boundary = stability_boundary(solver, point, DIRECTIONS_DEG)
    parabolas = {"boundary_quadratic": boundary.quadratic, "boundary_estimated": boundary.estimated}
    return {
        name: [boundary.error_percent(parabola, limit) for limit in boundary.exact]
        for name, parabola in parabolas.items()
    }


def _noses(solver, point):
    noses = list(bus_noses(solver, point, load_buses(point.network)))
    found = {}
    for unit in ("mw", "mvar"):
        pairs = [(getattr(bus, f"nose_{unit}"), getattr(bus, f"exact_{unit}")) for bus in noses]
        found[f"nose_{unit}"] = [nose and 100 * (nose / exact - 1) for nose, exact in pairs if exact]
        estimated, exact = critical_bus(noses, f"nose_{unit}"), critical_bus(noses, f"exact_{unit}")
        found[f"same_bus_{unit}"] = estimated == exact
    return found


def _vcpi(solver, point):
    """Whether the lines that are nearest their own limits are those whose loss hurts most."""
    lines = line_indices(solver.backend, point)
    vcpi = dict(zip(lines.row.tolist(), lines.vcpi.tolist(), strict=True))
    outages = [Outage(branches=(row,)) for row in vcpi]
    ranking = worst_first(OutageStudy(solver, point).solve_all(outages))
    whole = [each for each in ranking if each.lambda_max is not None and not each.islanding]
    values = np.array([vcpi[each.outage.branches[0]] for each in whole])
    return {
        "vcpi_correlation": float(spearmanr(values, [-each.lambda_max for each in whole]).statistic),
        "vcpi_hits": int((np.argsort(-values)[:WORST_OUTAGES] < WORST_OUTAGES).sum()),
    }
