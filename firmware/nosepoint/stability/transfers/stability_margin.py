"""The stability criterion, which is WECC's.

The flow before an outage stays a share below the one at which that outage would reach the nose. Where the
transfer is larger than that flow, as in a sink that exports, the share is of the transfer.
"""

import numpy as np

from nosepoint.grid.outage import Outage


def is_multiple(outage: Outage) -> bool:
    return len(outage.branches) + len(outage.generators) > 1


class StabilityMargin:
    """From the intact grid's flow at some loadings of the sink. A multiple outage keeps half the margin."""

    def __init__(self, percent: float, loadings: list[float], flows_mw: list[float], sink_mw: float) -> None:
        self._share = percent / 100
        self._loadings = loadings
        self._flows_mw = np.maximum.accumulate(flows_mw).tolist()
        self._slope_mw = max((flows_mw[1] - flows_mw[0]) / (loadings[1] - loadings[0]), 1e-6 * sink_mw)
        self._carried_mw = min(self._slope_mw, sink_mw)  # of the transfer, for each unit of loading

    def taken_from(self, nose_loading: float, multiple: bool) -> float:
        return self._loading_at(self._flow_at(nose_loading) - self._margin_mw(nose_loading, multiple))

    def added_to(self, loading: float, multiple: bool) -> float:
        """The inverse of `taken_from`."""
        nose_loading = loading
        for _ in range(30):
            nose_loading = self._loading_at(self._flow_at(loading) + self._margin_mw(nose_loading, multiple))
        return nose_loading

    def _margin_mw(self, nose_loading: float, multiple: bool) -> float:
        basis_mw = max(abs(self._flow_at(nose_loading)), (nose_loading - 1) * self._carried_mw)
        return self._share / (1 + multiple) * basis_mw

    def _flow_at(self, loading: float) -> float:
        return _interpolated(loading, self._loadings, self._flows_mw, self._slope_mw)

    def _loading_at(self, flow_mw: float) -> float:
        return _interpolated(flow_mw, self._flows_mw, self._loadings, 1 / self._slope_mw)


def _interpolated(x: float, xs: list[float], ys: list[float], slope_beyond: float) -> float:
    return float(np.interp(x, xs, ys) + slope_beyond * (x - min(max(x, xs[0]), xs[-1])))
