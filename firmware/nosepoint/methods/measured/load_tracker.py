"""The model-free methods on every load: refitted a few times a second, and evaluated on every frame."""

from dataclasses import dataclass, field, fields

import numpy as np

from nosepoint.arrays import BoolArray, ComplexArray, FloatArray, IntArray
from nosepoint.methods.indices import LoadIndices, compute_indices, least
from nosepoint.methods.local_thevenin import (
    fit_magnitudes,
    fit_phasors,
    growth_direction,
    power_rises_as_voltage_falls,
)
from nosepoint.methods.measured.load_estimates import LoadEstimates, PooledMargin
from nosepoint.methods.measured.window import LoadWindow, Points
from nosepoint.methods.noses import fitted_noses
from nosepoint.methods.pooled_nose import fit_pooled_nose
from nosepoint.saved import Stateful
from nosepoint.site.methods import MethodSettings
from nosepoint_kernels import Backend
from nosepoint_kernels.bus.load_sample import LOAD_SAMPLE, Term

_LEAST_POINTS = 6
# A mostly capacitive load raises its own voltage. If that falls all the same, other loads are the cause.
_LEAST_COSINE = -0.3
_NEAR_NOSE = 0.7  # |Z_th|/|Z_L|


@dataclass(frozen=True, eq=False)
class _Fits:
    """One entry per load that has an equivalent."""

    load: IntArray = field(default_factory=lambda: np.zeros(0, np.int64))
    z_th_pu: ComplexArray = field(default_factory=lambda: np.zeros(0, complex))
    uncertainty: FloatArray = field(default_factory=lambda: np.zeros(0))
    growth: ComplexArray = field(default_factory=lambda: np.zeros(0, complex))
    nose_pu: ComplexArray = field(default_factory=lambda: np.zeros(0, complex))
    # The load's part of the pooled limit, and of that limit's half-width. Zero outside the pool.
    pooled_limit_pu: FloatArray = field(default_factory=lambda: np.zeros(0))
    pooled_doubt_pu: FloatArray = field(default_factory=lambda: np.zeros(0))

    def only(self, kept: BoolArray) -> "_Fits":
        return self if kept.all() else _Fits(*(getattr(self, column.name)[kept] for column in fields(self)))


@dataclass
class LoadMemory:
    last_voltage_pu: FloatArray
    last_power_pu: FloatArray
    fits: _Fits = field(default_factory=_Fits)


class LoadTracker(Stateful):
    memory: LoadMemory

    def __init__(
        self, names: tuple[int | str, ...], base_mva: float, backend: Backend, settings: MethodSettings
    ) -> None:
        self._names, self._base_mva, self._backend, self._settings = names, base_mva, backend, settings
        self._window = LoadWindow(settings.window_s, settings.span_percent / 100)
        self.memory = LoadMemory(*np.full((2, len(names)), np.nan))

    def parts(self) -> dict[str, Stateful | None]:
        return {"window": self._window}

    def restart(self) -> None:
        """After a change of topology, which no fit may span."""
        self._window.restart(slice(None))
        self.memory.fits = _Fits()

    def update(
        self, time_s: float, voltage_pu: ComplexArray, current_pu: ComplexArray, turn: complex
    ) -> LoadEstimates | None:
        """None while no load has an equivalent."""
        memory, jump = self.memory, self._settings.jump_percent / 100
        *columns, jumped, memory.last_voltage_pu, memory.last_power_pu = self._backend.map(
            LOAD_SAMPLE, voltage_pu, current_pu, turn, memory.last_voltage_pu, memory.last_power_pu, jump
        )
        terms = np.array(columns)
        if jumped.any():
            self._window.restart(np.flatnonzero(jumped))
            memory.fits = memory.fits.only(jumped[memory.fits.load] == 0)
        if self._window.add(time_s, terms):
            memory.fits = self._refit()
        if not len(memory.fits.load):
            return None
        fits = memory.fits.only(terms[Term.ACTIVE, memory.fits.load] > 0)
        if not len(fits.load):
            return None
        indices = compute_indices(self._backend, fits.z_th_pu, voltage_pu[fits.load], current_pu[fits.load])
        return LoadEstimates(
            names=self._names,
            base_mva=self._base_mva,
            load=fits.load,
            indices=indices,
            impedance_uncertainty=fits.uncertainty,
            growth=fits.growth,
            nose_pu=fits.nose_pu,
            pooled=self._pooled_margin(fits, terms[Term.ACTIVE, fits.load]),
        )

    def _refit(self) -> _Fits:
        settings = self._settings
        loads = self._window.changed_loads(settings.min_change_percent / 100, _LEAST_POINTS)
        if not len(loads):
            return _Fits()
        points = self._window.points(loads)
        if settings.angle_reference is None:
            fit = fit_magnitudes(self._backend, points, settings.source_angle_deg)
        else:
            fit = fit_phasors(points, *self._window.phasors(loads))
        latest = compute_indices(self._backend, fit.z_th_pu, *points.latest())
        sound = fit.uncertainty <= settings.max_uncertainty_percent / 100
        sound &= (np.fmin.reduce(points.active) > 0) & self._is_plausible(loads, points, latest)
        if not sound.any():
            return _Fits()
        pooled = _pooled_limits(points, latest, sound)
        return _Fits(loads, *fit, growth_direction(points), fitted_noses(points), *pooled).only(sound)

    def _is_plausible(self, loads: IntArray, points: Points, latest: LoadIndices) -> BoolArray:
        """Under a sinking source any load seems to be past the nose. So it must first be seen near it."""
        earlier = np.zeros(len(self._names))
        earlier[self.memory.fits.load] = np.abs(self.memory.fits.z_th_pu)
        was_near = earlier[loads] * np.abs(latest.current_pu / latest.voltage_pu) > _NEAR_NOSE
        on_upper_half = power_rises_as_voltage_falls(points) & (latest.isi > 0)
        return np.asarray((on_upper_half | was_near) & (latest.cosine > _LEAST_COSINE))

    def _pooled_margin(self, fits: _Fits, active_pu: FloatArray) -> PooledMargin | None:
        load_pu = float(active_pu @ (fits.pooled_limit_pu > 0))
        if not load_pu:
            return None
        # A load that has outgrown the last fit is at the nose, for all that a fit of the upper half can say.
        return PooledMargin(
            margin_percent=100 * max(float(fits.pooled_limit_pu.sum()) / load_pu - 1, 0.0),
            uncertainty_percent=100 * float(fits.pooled_doubt_pu.sum()) / load_pu,
            load_mw=load_pu * self._base_mva,
        )


def _pooled_limits(points: Points, latest: LoadIndices, sound: BoolArray) -> FloatArray:
    """Each load's part of the pooled limit, and of its half-width, as two rows."""
    parts = np.zeros((2, len(sound)))
    weakest = least(np.where(sound, latest.power_margin, np.nan))
    if weakest is None:
        return parts
    # The pool is the loads whose points are as complete as the weakest one's.
    used = points.used
    rows = used[:, weakest]
    pool = sound & used[rows].all(axis=0)
    active = points.active[rows][:, pool]
    local = latest.power_margin[weakest], latest.cosine[weakest]
    nose = fit_pooled_nose(active.sum(axis=1), points.voltage[rows][:, pool], *local)
    if nose is not None:
        parts[:, pool] = np.outer([nose.limit, nose.uncertainty], active[-1] / active[-1].sum())
    return parts
