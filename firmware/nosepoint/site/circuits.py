"""How a site file names a branch: by its far bus and, among parallel ones, by `circuit` or `id`."""

from nosepoint.errors import InputError
from nosepoint.grid.names import names_in
from nosepoint.grid.network import Network
from nosepoint.site.pmus import BranchEnd


def circuits_at(network: Network, bus: int) -> dict[int, dict[str, int]]:
    """A bus's branches, in or out of service, each with the keys that `find_circuit` turns back into it."""
    keys = {
        branch: {"to": to, "circuit": circuit} if parallel[1:] else {"to": to}
        for to, parallel in _by_far_bus(network, bus).items()
        for circuit, branch in enumerate(parallel, 1)
    }
    return dict(sorted(keys.items()))


def find_circuit(network: Network, bus: int, end: BranchEnd) -> int:
    here, towards = network.buses.number[bus], _by_far_bus(network, bus)
    if end.to not in towards:
        problem = "the far bus is missing" if end.to is None else f"no branch joins buses {here} and {end.to}"
        neighbours = ", ".join(map(str, sorted(towards))) or "no other bus"
        raise InputError(f"{problem}. In {network.name}, bus {here} is joined to {neighbours}.")
    parallel, between = towards[end.to], f"between buses {here} and {end.to}"
    if end.id is not None:
        labels = [network.branches.label[branch].strip().upper() for branch in parallel]
        if labels.count(end.id.strip().upper()) == 1:
            return parallel[labels.index(end.id.strip().upper())]
        known = (
            f"The ids are: {', '.join(labels)}." if any(labels) else "Only RAW files have ids: use 'circuit'."
        )
        raise InputError(f"no single branch {between} has the id '{end.id}'. {known}")
    if end.circuit is None and len(parallel) > 1:
        raise InputError(
            f"there are {len(parallel)} branches {between}. Say which: {{to: {end.to}, circuit: 1}}."
        )
    if (end.circuit or 1) > len(parallel):
        raise InputError(f"there is no circuit {end.circuit} {between}: the last is {len(parallel)}.")
    return parallel[(end.circuit or 1) - 1]


def _by_far_bus(network: Network, bus: int) -> dict[int, list[int]]:
    towards: dict[int, list[int]] = {}
    for branch in names_in(network).branches_at[bus]:
        far = network.branches.from_bus[branch] + network.branches.to_bus[branch] - bus
        towards.setdefault(int(network.buses.number[far]), []).append(branch)
    return towards
