"""The `console` section: where the web console listens, and who may look at it."""

from pydantic import Field, model_validator

from nosepoint.site.section import Section


class ConsoleSettings(Section):
    """Files are named relative to the site file."""

    enabled: bool = True
    host: str = Field(default="127.0.0.1", min_length=1, max_length=253)
    port: int | None = Field(default=None, ge=0, le=65_535)  # 0 is any free one
    host_names: list[str] = []  # by which browsers reach it, besides its addresses
    token_file: str | None = Field(default=None, min_length=1)
    tls: bool | None = None  # by default, off loopback or with a certificate_file
    certificate_file: str | None = Field(default=None, min_length=1)
    key_file: str | None = Field(default=None, min_length=1)  # unless the certificate's file holds the key
    stale_s: float = Field(default=3, ge=1, le=60)  # with no frame decided for this long, all is stale
    late_s: float | None = Field(default=3, ge=0.5, le=3600)  # and likewise with frames stamped this long ago
    coordinates_file: str | None = Field(default=None, min_length=1)
    trend_s: float = Field(default=30, ge=3, le=3600)  # over which the margin's change is shown

    @model_validator(mode="after")
    def _key_has_a_certificate(self) -> "ConsoleSettings":
        if self.key_file and not self.certificate_file:
            raise ValueError("key_file needs certificate_file; add it")
        if self.certificate_file and self.tls is False:
            raise ValueError("certificate_file is for TLS; remove it, or remove `tls: false`")
        return self
