"""PSS/E RAW files, versions 30 to 36."""

from nosepoint.grid.raw.reader import read_raw

__all__ = ["read_raw"]
