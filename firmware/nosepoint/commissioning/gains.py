"""How likely each kind of wiring error is to need a given complex gain to undo it.

A `Family` is a normal law in log-magnitude and angle. The odds only choose between explanations that fit
the data about equally well. They never decide whether there is an error.
"""

import cmath
import math
from dataclasses import dataclass, replace

_LOG_ROOT_3 = math.log(3) / 2


@dataclass(frozen=True)
class Family:
    odds: float
    log_size: float = 0
    degrees: float = 0
    size_spread: float = 0
    angle_spread_rad: float = 0

    @property
    def is_exact(self) -> bool:
        return not (self.size_spread or self.angle_spread_rad)

    def nearest(self, gain: complex) -> complex:
        size = abs(gain) if self.size_spread else math.exp(self.log_size)
        return cmath.rect(size, cmath.phase(gain) if self.angle_spread_rad else math.radians(self.degrees))

    def cost(self, gain: complex, relative_variance: float) -> float:
        """−log of the odds times the density at a gain that was measured with this variance."""
        size = math.log(abs(gain) + 1e-300) - self.log_size
        angle = math.remainder(cmath.phase(gain) - math.radians(self.degrees), math.tau)
        cost = -math.log(self.odds)
        for miss, spread in ((size, self.size_spread), (angle, self.angle_spread_rad)):
            variance = spread**2 + relative_variance / 2
            cost += miss**2 / (2 * variance) + math.log(math.tau * variance) / 2
        return cost


Families = tuple[Family, ...]


def _turns(odds: float, *degrees: float, log_size: float = 0) -> Families:
    return tuple(Family(odds, log_size, sign * angle) for angle in degrees for sign in (1, -1))


def _rarer(share: float, *families: Family) -> Families:
    return tuple(replace(family, odds=family.odds * share) for family in families)


_REVERSED = Family(0.2, degrees=180)
_SHIFTS = (*_turns(0.05, 30, 120), *_turns(0.003, 60, 90, 150))
_RATIOS = (Family(0.1, size_spread=0.2), Family(0.1, size_spread=0.8))
_SECONDARY = Family(0.1, log_size=6, size_spread=2)
_ODDITIES = (
    Family(0.01, log_size=-5, size_spread=2),
    Family(0.005, degrees=180, size_spread=3),
    Family(0.01, angle_spread_rad=0.5),
    Family(0.003, size_spread=3, angle_spread_rad=1.8),
)

CURRENT = (_REVERSED, *_SHIFTS, *_RATIOS, _SECONDARY, *_ODDITIES, *_turns(0.005, 30, log_size=-_LOG_ROOT_3))
VOLTAGE = (*_rarer(0.1, _REVERSED), *_SHIFTS, *_RATIOS, *_ODDITIES)
STATION_CURRENTS = _rarer(0.2, _REVERSED, *_SHIFTS, *_RATIOS, _SECONDARY)
STATION = (
    Family(0.1, angle_spread_rad=0.15),
    Family(0.1, angle_spread_rad=1.8),
    *_rarer(0.2, _REVERSED, *_SHIFTS),
    Family(0.002, size_spread=0.03, angle_spread_rad=0.5),  # late by whole frames, while the load moves
)
ALL_CURRENTS = _rarer(0.3, _REVERSED, *_RATIOS, _SECONDARY, Family(0.01, log_size=-5, size_spread=2))
ALL_VOLTAGES = _rarer(0.3, *_SHIFTS)
IMPEDANCE = (
    Family(0.1, size_spread=0.5, angle_spread_rad=0.01),
    Family(0.05, size_spread=0.7, angle_spread_rad=0.1),
    Family(0.002, size_spread=2, angle_spread_rad=0.7),
)
