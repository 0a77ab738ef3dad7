"""The networks of other tools: pypowsybl with the files that it reads, pandapower, and MATPOWER's."""

from collections.abc import Mapping

from nosepoint.errors import InputError
from nosepoint.grid.network import Network


def network_from_object(case: object) -> Network:
    """Each converter is imported only when its tool is in use."""
    tools = {kind.__module__.partition(".")[0] for kind in type(case).__mro__}
    if "pandapower" in tools and isinstance(case, Mapping):
        from nosepoint.grid.foreign.from_pandapower import from_pandapower

        return from_pandapower(case)
    if "pypowsybl" in tools and hasattr(case, "get_buses"):
        from nosepoint.grid.foreign.from_powsybl import from_powsybl

        return from_powsybl(case)
    if isinstance(case, Mapping):
        from nosepoint.grid.matpower.mat_file import case_tables
        from nosepoint.grid.matpower.tables import network_from_tables

        return network_from_tables("mpc", case_tables(case.get("mpc", case), "The dictionary"))
    raise InputError(
        f"A {type(case).__name__} is not a case. Give a bundled name, a path, a Network, a MATPOWER"
        " dictionary, or a network of pandapower or pypowsybl."
    )
