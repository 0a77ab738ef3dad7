"""What a fit's residuals say: whether the channels agree, how noisy they are, and how good the model is.

*Firm* outputs are the channels and the idle terminals; a conflict among them is an error. *Soft* outputs
are the other terminals, whose priors are only expectations.
"""

from dataclasses import dataclass

import numpy as np

from nosepoint.arrays import BoolArray, FloatArray
from nosepoint.estimation.fit import Fit
from nosepoint.estimation.linearisation import Linearisation

_TELLING = 0.3  # the redundancy from which a residual says something about its own row's error
_MEDIAN_OF_SQUARE = np.log(2)  # of a complex normal residual with unit mean square


@dataclass(frozen=True, eq=False)
class Verdict:
    squares: FloatArray  # per output: its normalised residual, squared
    firm_sigmas: float  # the worst of each kind
    soft_sigmas: float
    noise: float | None  # None where no channel is checked by another
    soft_spread: float  # the loads' and plants' departures from their priors, over what was assumed


class Screen:
    """The tests for one linearisation."""

    def __init__(self, linearisation: Linearisation) -> None:
        self.linearisation = linearisation
        count, problem = linearisation.channel_count, linearisation.problem
        self.firm: BoolArray = np.concatenate([np.ones(count, bool), problem.prior.idle])
        rows = linearisation.pairs(linearisation.spread.redundancy)
        # Doubled, since the probes only estimate it; floored, since a critical row has no residual.
        self._variance = np.clip(rows, np.where(self.firm, 0.01, 0.2), np.maximum(rows, 1))
        telling = rows > 2 * _TELLING
        self._rows = rows
        self._channels = np.flatnonzero(telling[:count])
        self._terminals = np.flatnonzero(telling & ~self.firm)
        magnitude = np.abs(linearisation.at_anchor.outputs[:count]) / linearisation.scale_pu
        self._freedom = float((rows[:count] * np.minimum(magnitude, 1) ** 2)[self._channels].sum())
        # A load's size, its first row, is what departs from the model most.
        self._loads = count + np.flatnonzero(problem.circuit.wiring.terminals.is_load)
        self._soft_freedom = float(rows[self._terminals].sum())
        self._load_freedom = float(linearisation.spread.redundancy[self._loads].sum())

    def judge(self, fit: Fit, noise: float) -> Verdict:
        """Firm outputs are held to `noise`, whatever noise the weights assume."""
        plain = self.linearisation.pairs(fit.residual**2)
        squares = plain / self._variance
        weighted_for = fit.problem.noise
        shown = None
        if self._freedom > 1:
            shown = weighted_for * float(np.sqrt(plain[self._channels].sum() / self._freedom))
        of_loads = float(np.sum(fit.residual[self._loads] ** 2)) / max(self._load_freedom, 2)
        of_all = float(plain[self._terminals].sum()) / max(self._soft_freedom, 4)
        return Verdict(
            squares=squares,
            firm_sigmas=float(np.sqrt((squares * self.firm).max()) * weighted_for / noise),
            soft_sigmas=float(np.sqrt((squares * ~self.firm).max())),
            noise=shown,
            soft_spread=max(of_loads, of_all) ** 0.5,
        )

    def typical_variances(self, fit: Fit) -> tuple[float, float]:
        """Of the channels and of the soft outputs, over what was assumed. A few gross errors do not count."""
        squares = self.linearisation.pairs(fit.residual**2) / np.maximum(self._rows, _TELLING)

        def typical(chosen: FloatArray) -> float:
            return float(np.median(chosen) / _MEDIAN_OF_SQUARE) if len(chosen) >= 4 else 1.0

        return typical(squares[self._channels]), typical(squares[self._terminals])
