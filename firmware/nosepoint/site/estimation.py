"""The `estimation` and `base_cases` sections: how far to trust the PMUs, and how far the model."""

from pydantic import Field

from nosepoint.site.section import Section

MAX_AGE_S = 900.0


class EstimationSettings(Section):
    noise_percent: float = Field(default=0.1, ge=0.001, le=3)  # rms error of a phasor, until it is learnt
    load_deviation_percent: float = Field(default=10, ge=0.1, le=100)  # of a load from the scaled model
    generation_deviation_percent: float = Field(default=20, ge=0.1, le=100)
    reject_above_sigmas: float = Field(default=6, ge=4, le=100)
    infer_topology: bool = True  # from the phasors; breaker bits are always followed


class BaseCaseSettings(Section):
    folder: str = Field(min_length=1, max_length=1024)  # that the control centre's solved cases arrive in
    max_age_s: float = Field(default=MAX_AGE_S, ge=1, le=86_400)
