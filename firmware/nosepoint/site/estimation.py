"""The `estimation` and `base_cases` sections: how far to trust the PMUs, and how far the model."""

from pydantic import Field

from nosepoint.site.section import Section

MAX_AGE_S = 900.0


class EstimationSettings(Section):
    noise_percent: float = Field(default=0.1, ge=0.001, le=3)
    """The rms noise of a phasor until it is learnt, and the least that it is held to. A current below 0.3 pu
    counts as that size. Errors beyond 2.5 % need two thirds as much here."""
    load_deviation_percent: float = Field(default=10, ge=0.1, le=100)
    """One load's standard deviation from the scaled case. Its power factor gets half as much."""
    generation_deviation_percent: float = Field(default=20, ge=0.1, le=100)
    """The same for a plant's active power. A set point that no PMU sees gets 0.01 pu."""
    reject_above_sigmas: float = Field(default=6, ge=4, le=100)
    """The normalised residual that counts as a conflict."""
    infer_topology: bool = True
    """Whether the phasors may change branches, plants, taps and shunts. Breaker bits always do."""


class BaseCaseSettings(Section):
    folder: str = Field(min_length=1, max_length=1024)
    """Where the solved cases arrive."""
    max_age_s: float = Field(default=MAX_AGE_S, ge=1, le=86_400)
    """An older one is refused, and one in force for this long is believed no more than the case."""
