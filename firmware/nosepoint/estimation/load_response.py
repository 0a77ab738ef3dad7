"""Letting the loads of a moment ago follow the change in their voltages, so that a sag is no surprise."""

from dataclasses import replace

import numpy as np

from nosepoint.estimation.fit import Fit, fit_afresh
from nosepoint.estimation.problem import Problem
from nosepoint.estimation.silence import Evidence
from nosepoint.site.channels import ChannelKind

_SLIGHT_CHANGE = 0.01


def with_loads_responding(fit: Fit, evidence: Evidence) -> Fit:
    """This very fit, unless it is against a baseline whose loads expect other voltages than it has."""
    problem, recent = fit.problem, fit.problem.recent
    if recent is None:
        return fit
    # One wrong voltage drags the fit too, and must not loosen the priors that would expose it.
    credible = 2 * _shared_voltage_change(problem, evidence) * problem.circuit.wiring.terminals.is_load
    change = np.clip(fit.at.magnitude_pu / recent.voltage_pu - 1, -credible, credible)
    if np.abs(change - recent.voltage_change).max() < _SLIGHT_CHANGE:
        return fit
    responding = replace(problem, recent=replace(recent, voltage_change=change))
    return fit_afresh(responding, evidence.frame.phasor_pu, fit.at.guess)


def _shared_voltage_change(problem: Problem, evidence: Evidence) -> float:
    """The share by which at least two PMUs have seen their voltage move."""
    voltages = problem.live & (problem.circuit.wiring.channels.kind == ChannelKind.VOLTAGE)
    changes = np.abs(np.abs(evidence.frame.phasor_pu[voltages] / evidence.expected_pu[voltages]) - 1)
    return float(np.sort(changes)[-2]) if len(changes) > 1 else 0.0
