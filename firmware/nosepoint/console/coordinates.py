"""Where the buses are, from the file that `console.coordinates_file` names."""

import numpy as np

from nosepoint.arrays import ComplexArray
from nosepoint.console.credentials import named_file
from nosepoint.errors import InputError
from nosepoint.grid.control_files.table import read_rows
from nosepoint.reports.layout import projected
from nosepoint.site.loader import LoadedSite
from nosepoint.textfiles import decode_text, read_bytes

_LARGEST_FILE_BYTES = 2**24
_LARGEST_COORDINATE = 1e12


def read_coordinates(site: LoadedSite) -> ComplexArray | None:
    """x + jy for each bus, and NaN where the file has none. It may list buses that the network lacks."""
    path = named_file(site, "coordinates_file")
    if path is None or site.network is None:
        return None
    text = decode_text(read_bytes(path, _LARGEST_FILE_BYTES))
    rows = read_rows(text, str(path), ("bus", "latitude", "longitude", "x", "y"), notes=[])
    is_map = any("latitude" in row.cells or "longitude" in row.cells for row in rows)
    limits = {"longitude": 360, "latitude": 90} if is_map else dict.fromkeys("xy", _LARGEST_COORDINATE)
    places: dict[int, complex] = {}
    for row in rows:
        if row.cells.keys() & limits.keys():
            row.require("bus", *limits)
            x, y = (row.number(column, -most, most) for column, most in limits.items())
            if places.setdefault(row.whole("bus"), complex(x, y)) != complex(x, y):
                raise row.error(f"bus {row.whole('bus')} has another place further up. Remove one.")
    found = np.array([places.get(number, np.nan) for number in site.network.buses.number.tolist()], complex)
    if np.isnan(found).all():
        raise InputError(
            f"{path} places no bus of {site.network.name}. It needs the columns bus, latitude and longitude,"
            " or bus, x and y."
        )
    return projected(found) if is_map else found
