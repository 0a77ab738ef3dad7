from nosepoint.cli._options import JsonOption, SiteArgument
from nosepoint.cli._output import print_json, print_table
from nosepoint.cli._reports import CsvOption, Exports
from nosepoint.reports.table import Column, Row, Table
from nosepoint.scada.database import Point
from nosepoint.scada.points import point_sources
from nosepoint.site.loader import load_site

_COLUMNS = [
    Column("name", "name"),
    Column("kind", "kind"),
    Column("dnp3_index", "DNP3 index"),
    Column("dnp3_scale", "DNP3 scale"),
    Column("iec104_address", "IEC 104 address"),
    Column("unit", "unit"),
    Column("deadband", "deadband"),
    Column("description", "description"),
]


def command(site_path: SiteArgument, csv: CsvOption = None, as_json: JsonOption = False) -> None:
    """List the points that the site's DNP3 and IEC 60870-5-104 outstations serve."""
    exports = Exports(None, csv, _COLUMNS)
    rows = [_row(source.point) for source in point_sources(load_site(site_path).settings)]
    exports.write(None, lambda: Table(_COLUMNS, rows))
    if as_json:
        print_json({"points": rows})
    else:
        print_table([column.heading for column in _COLUMNS], (list(row.values()) for row in rows))


def _row(point: Point) -> Row:
    addresses = {"dnp3_index": point.index, "dnp3_scale": point.scale, "iec104_address": point.object_address}
    values = vars(point) | addresses
    return {column.key: values[column.key] for column in _COLUMNS}
