from dataclasses import asdict
from typing import Annotated, Any

import numpy as np
import typer

from nosepoint.cli._cases import CaseOptions, provenance, with_case_options
from nosepoint.cli._options import CaseArgument, JsonOption
from nosepoint.cli._output import print_figures, print_json
from nosepoint.methods.boundary import Boundary, LimitPoint, stability_boundary

_COLUMNS = {
    "direction_deg": ("direction °", "g"),
    "p_mw": ("exact MW", ".1f"),
    "q_mvar": ("exact Mvar", ".1f"),
    "quadratic": ("quadratic, error %", "+.1f"),
    "estimated": ("estimated, error %", "+.1f"),
}


@with_case_options("grow", "outage")
def command(
    options: CaseOptions,
    case: CaseArgument,
    directions: Annotated[int, typer.Option(min=2, max=721, help="How many, from P alone to Q alone.")] = 10,
    as_json: JsonOption = False,
) -> None:
    """The stability boundary in the P-Q plane: exact, and by the three-direction quadratic."""
    study = options.open(case)
    angles = np.linspace(0, 90, directions).tolist()
    boundary = stability_boundary(study.solver, study.point, angles, study.growth.weights)
    if as_json:
        print_json(asdict(boundary) | provenance(study))
        return
    print(f"The growing loads now draw {boundary.load_mw:.1f} MW and {boundary.load_mvar:.1f} Mvar.\n")
    print_figures(_COLUMNS, (_row(boundary, limit) for limit in boundary.exact))
    print("\nAn error is in the distance to the boundary; above zero it is unsafe.")
    for name, parabola in (("quadratic", boundary.quadratic), ("estimated", boundary.estimated)):
        formula = parabola and f"Q = {parabola.a:.6g} P² {parabola.b:+.6g} P {parabola.c:+.6g}"
        print(f"{name}: {formula or 'one of the three directions has no limit'}")


def _row(boundary: Boundary, limit: LimitPoint) -> dict[str, Any]:
    parabolas = {"quadratic": boundary.quadratic, "estimated": boundary.estimated}
    return asdict(limit) | {name: boundary.error_percent(each, limit) for name, each in parabolas.items()}
