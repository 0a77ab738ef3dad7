"""Where to draw each bus: at its coordinates, or else by the topology.

Stress majorisation moves the buses until distances on the page match d, the number of branches between them:

    x_i ← Σ_j w_ij (x_j + d_ij (x_i − x_j)/|x_i − x_j|) / Σ_j w_ij,        w = 1/d²

Here j runs only over the buses within two branches, and over a fixed number of pivots that stand for all the
rest, so time and memory grow in step with the buses. Classical scaling on the pivots gives the start.
"""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.sparse.linalg import spsolve

from nosepoint.arrays import ComplexArray, FloatArray, IntArray
from nosepoint.grid.network import Network

_PIVOTS = 64
_ROUNDS = 80
_RING_RADIUS = 0.25
_LARGEST_HUB = 40  # the neighbours of a larger one are not held apart: they would make too many pairs


def lay_out(network: Network, coordinates: ComplexArray | None = None) -> ComplexArray:
    """x + jy for each bus, in units of about one branch. `coordinates` are NaN for a bus that has none."""
    coordinates = map_of(network, coordinates)
    return _by_topology(network) if coordinates is None else _by_coordinates(_links(network), coordinates)


def map_of(network: Network, coordinates: ComplexArray | None = None) -> ComplexArray | None:
    """Those given, or else the case's own if it places most buses. None where they make no map."""
    if coordinates is None and 2 * len(network.coordinates_deg) >= len(network.buses):
        places = {bus: complex(longitude, latitude) for bus, latitude, longitude in network.coordinates_deg}
        coordinates = projected(np.array([places.get(bus, np.nan) for bus in network.buses.number], complex))
    if coordinates is None or len(np.unique(coordinates[~np.isnan(coordinates)])) < 2:
        return None
    return coordinates


def projected(degrees: ComplexArray) -> ComplexArray:
    """Longitude + j latitude, on a plane that is true at their middle."""
    first = degrees[~np.isnan(degrees)][0]
    east = (degrees.real - first.real + 180) % 360 - 180
    return np.asarray(
        east * np.cos(np.radians(np.nanmean(degrees.imag[~np.isnan(degrees)]))) + 1j * degrees.imag
    )


def _by_coordinates(links: sparse.csr_array, coordinates: ComplexArray) -> ComplexArray:
    """A bus with none goes amid its neighbours. Those of one substation stand around the first."""
    is_free = np.isnan(coordinates)
    place = np.where(is_free, 0, coordinates - coordinates[~is_free].mean())
    place *= len(place) ** 0.5 / np.abs(place).max()
    if len(free := np.flatnonzero(is_free)):
        laplacian = (sparse.diags_array(links.sum(0) + 1e-9) - links).tocsr()[free]
        place[free] = spsolve(laplacian[:, free].astype(complex).tocsc(), -(laplacian @ place))
    at_spot: defaultdict[complex, list[int]] = defaultdict(list)
    for bus in np.argsort(is_free, kind="stable").tolist():
        at_spot[place[bus].round(2)].append(bus)
    for _, *others in at_spot.values():
        place[others] += _RING_RADIUS * np.exp(2j * np.pi * np.linspace(0, 1, len(others), endpoint=False))
    return np.asarray(place)


def _by_topology(network: Network) -> ComplexArray:
    """Wider than high."""
    count, links = len(network.buses), _links(network)
    if count < 3:
        return np.arange(count, dtype=np.complex128)
    pivots, hops = _pivots(links)
    own, other, distance = _near_pairs(links)
    # A distant pivot pulls for the buses around it too.
    far_weight = np.where(hops > 2, max(count / len(pivots) / 4, 1) / np.maximum(hops, 1) ** 2, 0)
    total = np.maximum(far_weight.sum(0) + np.bincount(own, distance**-2, count), 1e-12)
    place = _classical_scaling(hops)
    for _ in range(_ROUNDS):
        far = (far_weight * _wanted(place, place[pivots, None], hops)).sum(0)
        near = _wanted(place[own], place[other], distance) / distance**2
        mean = (far + np.bincount(own, near.real, count) + 1j * np.bincount(own, near.imag, count)) / total
        place += 0.9 * (mean - place)  # a full step would swing back and forth
    place -= place.mean()
    return np.asarray(place * np.exp(-0.5j * np.angle((place**2).sum())))


def _wanted(own: ComplexArray, other: ComplexArray, distance: FloatArray) -> ComplexArray:
    apart = own - other
    return np.asarray(other + apart * (distance / np.maximum(np.abs(apart), 1e-9)))


def _links(network: Network) -> sparse.csr_array:
    branches, count = network.branches, len(network.buses)
    ends = branches.from_bus.astype(np.int32), branches.to_bus.astype(np.int32)
    one_way = sparse.csr_array((np.ones(len(branches)), ends), shape=(count, count))
    return ((one_way + one_way.T) > 0).astype(np.float64)


def _pivots(links: sparse.csr_array) -> tuple[IntArray, FloatArray]:
    """Each as far as can be from those before it, and the hops from each to every bus."""
    pivots, rows = [0], []
    nearest = np.full(links.shape[0], np.inf)
    for _ in range(min(_PIVOTS, links.shape[0])):
        rows.append(shortest_path(links, unweighted=True, indices=pivots[-1]))
        nearest = np.minimum(nearest, rows[-1])
        pivots.append(int(nearest.argmax()))
    hops = np.array(rows)
    between_islands = max(0.7 * hops.max(where=np.isfinite(hops), initial=0), 3)
    return np.array(pivots[:-1]), np.where(np.isfinite(hops), hops, between_islands)


def _near_pairs(links: sparse.csr_array) -> tuple[IntArray, IntArray, FloatArray]:
    through = sparse.diags_array((links.sum(0) <= _LARGEST_HUB).astype(np.float64))
    closeness = ((links @ through @ links > 0).astype(np.float64) + 2 * links).tocoo()
    apart = closeness.row != closeness.col
    return closeness.row[apart], closeness.col[apart], np.where(closeness.data[apart] >= 2, 1.0, 2.0)


def _classical_scaling(hops: FloatArray) -> ComplexArray:
    squares = hops**2
    centred = squares - squares.mean(0) - squares.mean(1, keepdims=True) + squares.mean()
    y, x = np.linalg.eigh(centred @ centred.T)[1][:, -2:].T @ centred
    place = x + 1j * y
    # Without a nudge, buses with the same neighbours would lie on top of each other for ever.
    nudge = np.exp(2j * np.pi * np.random.default_rng(0).random(len(place)))
    return np.asarray(place * hops.max() / 2 / max(np.abs(place).max(), 1e-9) + 0.1 * nudge)
