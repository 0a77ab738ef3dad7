// The memory of one member of a batch: one problem, its state and its factors.
//
// Members are interleaved, item by item, in groups of `Stride`. On a GPU a group is a warp, whose reads then
// coalesce. On a CPU a group is one vector, and arithmetic sees it as a single member whose Real has lanes.
// compiled/packing.py and compiled/schedule.py lay out the same arrays in the same order.
#pragma once
#include "block.h"

// A network's pattern and its elimination schedule. An edge is a pair of off-diagonal entries of the factors.
struct Structure {
    int buses, links, edges, terms, fills, regulators, plants, taps;
    const int *order, *column_start, *edge_bus;  // by pivot: its bus, and its edges to later buses
    const int *inbound_start, *inbound_edge;     // by pivot: the edges from earlier ones
    const int *term_start, *term_edges;          // by edge: the pairs of earlier edges that update it
    const int *fill_edge, *link_edge, *link_buses, *link_flipped;
    const int *regulated_bus, *regulator_bus;  // by bus; and the buses that any plant regulates
    const int *plant_start, *plant_bus;        // by regulator: its plants
    const int* plant_entry;                    // the entry that couples a remote plant, or -1
    const int *plant_row, *step_of;            // a plant's place in the controls; a bus's in the order
    const int* tap_columns;                    // by tap changer, as `TapChanger` reads them

    NP_FUNCTION explicit Structure(const int* next)
        : buses(next[0]),
          links(next[1]),
          edges(next[2]),
          terms(next[3]),
          fills(next[4]),
          regulators(next[5]),
          plants(next[6]),
          taps(next[7]) {
        next += 8;
        const auto take = [&next](int count) { return (next += count) - count; };
        order = take(buses), column_start = take(buses + 1), edge_bus = take(edges);
        inbound_start = take(buses + 1), inbound_edge = take(edges);
        term_start = take(edges + 1), term_edges = take(2 * terms);
        fill_edge = take(fills), link_edge = take(links), link_buses = take(2 * links);
        link_flipped = take(links);
        regulated_bus = take(buses), regulator_bus = take(regulators);
        plant_start = take(regulators + 1), plant_bus = take(plants), plant_entry = take(plants);
        plant_row = take(plants), step_of = take(buses), tap_columns = take(6 * taps);
    }
};

template <class Real, int Stride>
struct Reals {
    Real* first;
    NP_FUNCTION Real& operator[](long index) const { return first[index * Stride]; }
};

template <class Real, int Stride>
struct Complexes {
    Reals<Real, Stride> parts;
    NP_FUNCTION Complex<Real> operator()(long index) const {
        return {parts[2 * index], parts[2 * index + 1]};
    }
    NP_FUNCTION void set(long index, Complex<Real> value) const {
        parts[2 * index] = value.re, parts[2 * index + 1] = value.im;
    }
    NP_FUNCTION void add(long index, Complex<Real> value) const { set(index, (*this)(index) + value); }
};

template <class Real, int Stride>
struct Blocks {
    Complexes<Real, Stride> columns;
    NP_FUNCTION Block<Real> operator()(long index) const {
        return {columns(2 * index), columns(2 * index + 1)};
    }
    NP_FUNCTION void set(long index, Block<Real> value) const {
        columns.set(2 * index, value.first), columns.set(2 * index + 1, value.second);
    }
};

template <class RealType, int Stride>
struct Member {
    using Real = RealType;
    using RealArray = Reals<Real, Stride>;
    using ComplexArray = Complexes<Real, Stride>;
    using BlockArray = Blocks<Real, Stride>;

    // The problem, as problem.py describes it.
    RealArray goal, wants_impedances, has_controls;
    ComplexArray self_admittance, mutual_admittance, load, load_growth, current_share, impedance_share,
        injection;
    RealArray injection_growth, q_min, q_max, q_share, setpoint, is_reference, floor;

    // Its controls, as controls.py describes them: by plant, or by tap changer.
    RealArray balance_bus, balance_ceiling, balance_share, balance_room;
    RealArray droop, output_current_share, output_impedance_share, moves_taps;
    RealArray rating, xd, xq, xl, saturation_m, saturation_n;
    ComplexArray tap_admittance;

    // Given as a guess, and returned at the nose. A change of state is written angle + j level.
    RealArray loading, balance, angle, magnitude, reactive, limit;
    ComplexArray mode;

    // Results only.
    RealArray ending, factorisations, floor_loading, impedance_error;
    RealArray start_loading, start_balance, start_angle, start_magnitude, start_reactive, start_limit;
    RealArray by_magnitude, start_slope;
    ComplexArray multipliers, impedances;

    // The state on the curve, with each bus's segment: see regulators.h. `is_free` is 1 where level is |V|.
    RealArray level, is_free, held_magnitude, held_droop, low, high, q_fixed, q_slope, is_source;
    RealArray magnitude_slope;  // d|V|/dlevel

    // The controls at the last linearisation. A plant's Q moves by its output, active power and voltage.
    RealArray plant_active, plant_reactive, saturation, by_output, by_active, by_voltage, inverse_ratio;
    RealArray balance_rate;
    ComplexArray by_balance, balance_weights;

    // The last point accepted, the curve's first two derivatives there, and the next plane's normal.
    RealArray anchor_angle, anchor_level, anchor_is_free, anchor_low, anchor_high;
    ComplexArray tangent, bend, normal;

    // Linear algebra. Entry 2e of `factors` is below the diagonal, and entry 2e + 1 is its mirror image.
    RealArray rise;  // the loading less 1 at the last linearisation, as `magnitude` is its |V|
    ComplexArray unit, current, by_loading, rate, second_rate, curvature, residual;
    BlockArray solutions, pivots, factors;

    long given, returned_from, returned_to, size;  // in items, for each lane

    NP_FUNCTION Member(const Structure& structure, Real* base) {
        const long buses = structure.buses;
        long used = 0;
        const auto take = [&used, base](long count) {
            return RealArray{base + ((used += count) - count) * Stride};
        };
        const auto reals = [&] { return take(buses); };
        const auto complexes = [&] { return ComplexArray{take(2 * buses)}; };
        const auto by_plant = [&] { return take(structure.plants); };

        goal = take(1), wants_impedances = take(1), has_controls = take(1);
        self_admittance = complexes(), mutual_admittance = {take(4L * structure.links)};
        load = complexes(), load_growth = complexes(), current_share = complexes();
        impedance_share = complexes(), injection = complexes(), injection_growth = reals();
        q_min = reals(), q_max = reals(), q_share = reals(), setpoint = reals(), is_reference = reals();
        floor = reals();
        balance_bus = take(1), balance_ceiling = take(1), balance_share = by_plant(),
        balance_room = by_plant();
        droop = by_plant(), output_current_share = by_plant(), output_impedance_share = by_plant();
        moves_taps = by_plant(), rating = by_plant(), xd = by_plant(), xq = by_plant(), xl = by_plant();
        saturation_m = by_plant(), saturation_n = by_plant(), tap_admittance = {take(6L * structure.taps)};
        returned_from = used;
        loading = take(1), balance = take(1), angle = reals(), magnitude = reals(), reactive = reals();
        limit = reals(), mode = complexes();
        given = used;
        ending = take(1), factorisations = take(1), floor_loading = take(1), impedance_error = take(1);
        start_loading = take(1), start_balance = take(1), start_angle = reals(), start_magnitude = reals();
        start_reactive = reals(), start_limit = reals(), by_magnitude = reals(), start_slope = reals();
        multipliers = complexes(), impedances = complexes();
        returned_to = used;
        level = reals(), is_free = reals(), held_magnitude = reals(), low = reals(), high = reals();
        q_fixed = reals(), q_slope = reals(), is_source = reals(), held_droop = reals(),
        magnitude_slope = reals();
        plant_active = by_plant(), plant_reactive = by_plant(), saturation = by_plant(),
        by_output = by_plant();
        by_active = by_plant(), by_voltage = by_plant(), inverse_ratio = take(structure.taps);
        balance_rate = take(1), by_balance = complexes(), balance_weights = {take(2)};
        anchor_angle = reals(), anchor_level = reals(), anchor_is_free = reals();
        anchor_low = reals(), anchor_high = reals();
        tangent = complexes(), bend = complexes(), normal = complexes();
        rise = take(1), unit = complexes(), current = complexes(), by_loading = complexes();
        rate = complexes(), second_rate = complexes(), curvature = complexes(), residual = complexes();
        used += -used & 7;  // so that an edge's two blocks share a cache line
        factors = {{take(8L * structure.edges)}}, pivots = {{take(4 * buses)}};
        solutions = {{take(4 * buses)}};
        size = used + (-used & 7);
    }
};

// The Jacobian's dQ at a plant's bus by the level of the bus that it regulates.
template <class M>
NP_FUNCTION typename M::Real& reactive_by_level(const M& m, int bus, int entry) {
    return (entry < 0 ? m.pivots : m.factors).columns.parts[4L * (entry < 0 ? bus : entry) + 3];
}
