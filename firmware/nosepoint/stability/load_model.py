"""Giving every load the same ZIP shares, without moving the operating point."""

from dataclasses import replace

from nosepoint.grid.network import Network, once_per_network
from nosepoint.grid.operating_point import OperatingPoint, drawn_load_pu, nominal_load_pu
from nosepoint.site.margin import ZipShares


class ZipLoads:
    def __init__(self, shares: ZipShares) -> None:
        @once_per_network
        def with_shares(network: Network) -> Network:
            return replace(network, buses=network.buses.with_zip_shares(shares.impedance, shares.current))

        self._with_shares = with_shares

    def applied_to(self, point: OperatingPoint) -> OperatingPoint:
        """At the point's voltages, each load draws what it drew before."""
        network, drawn = self._with_shares(point.network), drawn_load_pu(point)
        load_pu = nominal_load_pu(network.buses, drawn, point.voltage_pu)
        return replace(point, network=network, load_pu=load_pu)
