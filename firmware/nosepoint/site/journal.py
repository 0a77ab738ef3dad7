"""The `journal` section: where events and recordings are kept, and how much of them."""

from pydantic import Field

from nosepoint.site.section import Section


class JournalSettings(Section):
    directory: str | None = Field(default=None, min_length=1)
    """By default `north.yaml` uses `north.journal` beside it. A change needs a restart."""
    ring_megabytes: float = Field(default=512, ge=1)
    """The room for recent raw frames."""
    bundles_megabytes: float = Field(default=2048, ge=1)
    """The room for bundles. The oldest go, and every older alarm's before any trip's."""
    history_megabytes: float = Field(default=1024, ge=1)
    """The room for the history."""
    before_s: float = Field(default=30, ge=0, le=3600)
    """What a bundle holds before its event."""
    after_s: float = Field(default=10, ge=0, le=3600)
    """What it holds after its last one."""
    max_events: int = Field(default=1_000_000, ge=100)
    """Each takes about 1.4 kB. Trips and resets are kept for good."""
