"""A definite-time delay, counted in the time that frames vouch for."""

from dataclasses import dataclass

ROUNDING_S = 1e-4  # Unix time in a float, and time stamps rounded to microseconds


@dataclass
class Timer:
    elapsed_s: float | None = None  # None while it is not running

    def run(self, condition: bool, interval_s: float, delay_s: float) -> bool:
        """Whether the condition has held for the delay."""
        if not condition:
            self.elapsed_s = None
            return False
        self.elapsed_s = 0.0 if self.elapsed_s is None else self.elapsed_s + interval_s
        return self.elapsed_s >= delay_s - ROUNDING_S
