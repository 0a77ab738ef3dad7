"""The `journal` section: where events and recordings are kept, and how much of them."""

from pydantic import Field

from nosepoint.site.section import Section


class JournalSettings(Section):
    # Relative to the site file. By default `north.yaml` keeps its journal in `north.journal`.
    directory: str | None = Field(default=None, min_length=1)
    ring_megabytes: float = Field(default=512, ge=1)
    bundles_megabytes: float = Field(default=2048, ge=1)
    history_megabytes: float = Field(default=1024, ge=1)
    before_s: float = Field(default=30, ge=0, le=3600)
    after_s: float = Field(default=10, ge=0, le=3600)
    max_events: int = Field(default=1_000_000, ge=100)
