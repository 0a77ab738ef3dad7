"""A site's settings and model in a form that can be stored, and told apart from any other by a hash."""

import hashlib
import json
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from nosepoint.grid.network import Network
from nosepoint.journal.format_1 import migrated_model
from nosepoint.journal.packing import pack, unpack
from nosepoint.saved import from_plain, to_plain
from nosepoint.site.loader import LoadedSite


@dataclass(frozen=True)
class Setup:
    settings: dict[str, Any]  # every key, defaults included
    model: bytes  # packed; empty on a site with no network

    @classmethod
    def of(cls, site: LoadedSite) -> "Setup":
        # The console and SCADA have no say in a decision, and a token must not travel in a bundle.
        settings = site.settings.model_dump(mode="json", by_alias=True, exclude={"console", "scada"})
        return cls(
            settings,
            pack(to_plain(replace(site.network, notes=(), coordinates_deg=()))) if site.network else b"",
        )

    @cached_property
    def fingerprint(self) -> str:
        """Of all that bears on a decision or an output, except the mode: arming leaves it alone."""
        settings = {**self.settings, "sps": {**self.settings["sps"], "mode": None}, "journal": None}
        return hashlib.sha256(json.dumps(settings).encode() + self.model).hexdigest()

    def network(self) -> Network | None:
        return from_plain(Network, migrated_model(unpack(self.model))) if self.model else None

    def to_bytes(self) -> bytes:
        return json.dumps(self.settings).encode() + b"\n" + self.model

    @classmethod
    def from_bytes(cls, content: bytes) -> "Setup":
        settings, _, model = content.partition(b"\n")
        return cls(json.loads(settings), model)
