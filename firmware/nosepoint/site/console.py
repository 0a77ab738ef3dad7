"""The `console` section: where the web console listens, and who may look at it."""

from pydantic import Field, model_validator

from nosepoint.site.section import Section


class ConsoleSettings(Section):
    enabled: bool = True
    """`--port` or `--host` overrides `false`."""
    host: str = Field(default="127.0.0.1", min_length=1, max_length=253)
    """The address to listen on. Off loopback it needs a token."""
    port: int | None = Field(default=None, ge=0, le=65_535)
    """0 is any free one. By default 8470, or another if that is taken."""
    host_names: list[str] = []
    """The names and addresses that clients use, a proxy's included."""
    token_file: str | None = Field(default=None, min_length=1)
    """Holds the token. Without it, the variable `NOSEPOINT_CONSOLE_TOKEN` does."""
    tls: bool | None = None
    """By default on off loopback, or with a certificate. `false` is for a proxy that does the TLS."""
    certificate_file: str | None = Field(default=None, min_length=1)
    """In PEM. By default the console signs its own."""
    key_file: str | None = Field(default=None, min_length=1)
    """In PEM, with no passphrase, unless the certificate's file holds the key."""
    stale_s: float = Field(default=3, ge=1, le=60)
    """With no frame decided for this long, all is stale."""
    late_s: float | None = Field(default=3, ge=0.5, le=3600)
    """Likewise while frames lag the computer's clock by this much. Beyond a day they are shown as a
    recording. `null` is for a clock that is not kept right."""
    coordinates_file: str | None = Field(default=None, min_length=1)
    """A CSV file of `bus`, with `latitude` and `longitude` or `x` and `y`, for the diagram.
    Without it, the diagram follows a RAW file's substations, or the topology."""
    trend_s: float = Field(default=30, ge=3, le=3600)
    """The span over which the margin's change is shown."""

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> "ConsoleSettings":
        if self.key_file and not self.certificate_file:
            raise ValueError("key_file needs certificate_file; add it")
        if self.certificate_file and self.tls is False:
            raise ValueError("certificate_file is for TLS; remove it, or remove `tls: false`")
        return self
