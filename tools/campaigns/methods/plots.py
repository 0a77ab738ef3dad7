"""The campaign's pictures."""

import matplotlib.pyplot as plt
import numpy as np

from nosepoint.grid.cases import load_case
from nosepoint.grid.operating_point import stored_point
from nosepoint.methods.boundary import stability_boundary
from nosepoint.stability.solver import MarginSolver
from tools.campaigns.methods.report import METHODS, NOISE, those

SHOWN = ("spline", "impedance", "mobius", "corridor", "two_point", "two_point_sum", "quadratic", "pooled")
LOWEST, HIGHEST = 0.2, 600


def draw(trials, backend, folder):
    folder.mkdir(parents=True, exist_ok=True)
    plt.rcParams.update({"font.size": 8, "axes.spines.top": False, "axes.spines.right": False})
    _save(_margins(those(trials, noise=NOISE)), folder / "estimates.png")
    _save(_boundaries(backend), folder / "boundary.png")


def _save(figure, path):
    figure.savefig(path, dpi=90, metadata={"Software": None})
    plt.close(figure)


def _margins(trials):
    figure, panels = plt.subplots(2, 4, figsize=(9.5, 5), sharex=True, sharey=True, layout="constrained")
    for panel, method in zip(panels.flat, SHOWN, strict=True):
        panel.loglog([LOWEST, HIGHEST], [LOWEST, HIGHEST], color="0.6", linewidth=0.8)
        for limits, marker, label in ((False, "o", "no limits"), (True, "^", "reactive limits")):
            answered = [each for each in those(trials, q_limits=limits) if each.get(method) is not None]
            estimates = np.clip([each[method] for each in answered], LOWEST, HIGHEST)
            panel.plot([each["true"] for each in answered], estimates, marker, markersize=2.5, label=label)
        panel.set(title=METHODS[method], xlim=(0.3, 150))
    panels.flat[-1].legend(frameon=False, loc="upper left")
    figure.supxlabel("true margin, %")
    figure.supylabel("estimate, % (above the line is unsafe)")
    return figure


def _boundaries(backend):
    figure, panels = plt.subplots(1, 2, figsize=(7, 2.8), layout="constrained")
    network = load_case("case39")
    for panel, limits in zip(panels, (False, True), strict=True):
        solver = MarginSolver(network, backend, limits)
        boundary = stability_boundary(solver, stored_point(network), range(0, 91, 5))
        panel.plot(*zip(*((at.p_mw, at.q_mvar) for at in boundary.exact), strict=True), "k.", label="exact")
        for label, parabola in (
            ("through exact points", boundary.quadratic),
            ("estimated", boundary.estimated),
        ):
            active = np.linspace(boundary.load_mw, max(at.p_mw for at in parabola.points))
            panel.plot(active, np.polyval([parabola.a, parabola.b, parabola.c], active), label=label)
        panel.plot(boundary.load_mw, boundary.load_mvar, "k+", label="present load")
        panel.set(title=f"case39, {'reactive limits' if limits else 'no limits'}", xlabel="MW", ylabel="Mvar")
    panels[0].legend(frameon=False)
    return figure
