// The memory of one member of a batch: its problem, its results, and the work in between.
// compiled/packing.py lays out the first two in the same order.
#pragma once
#include "complex.h"
#include "structure.h"

// Hands out arrays one after another. From no address, it only counts.
struct Cursor {
    const void* start;
    bool aligns;  // each array to a cache line
    long bytes = 0;

    template <class Item = double>
    NP_FUNCTION Item* take(long count) {
        const long first = bytes;
        bytes += count * sizeof(Item), bytes += aligns ? -bytes & 63 : 0;
        return reinterpret_cast<Item*>(reinterpret_cast<unsigned long long>(start) + first);
    }
};

struct Position {
    double *loading, *balance, *angle, *magnitude, *reactive, *limit;

    static NP_FUNCTION Position at(Cursor& next, int buses) {
        return {next.take(1),     next.take(1),     next.take(buses),
                next.take(buses), next.take(buses), next.take(buses)};
    }
};

struct Request {
    double goal, wants_impedances, has_controls, has_floor, most_factorisations, balance_bus, balance_ceiling;
};

struct Report {
    double ending, factorisations, floor_loading, impedance_error, is_precise;
};

struct Sizes {  // in doubles
    long long given, changeable, returned, work, whole;
};

struct Member : Structure {
    Sizes sizes;

    // The problem, as problem.py describes it, and its controls by plant or by tap changer, as controls.py
    // does.
    Request* request;
    Phasor *self_admittance, *mutual_admittance, *load, *load_growth, *current_share, *impedance_share;
    Phasor *injection, *given_mode;
    double *injection_growth, *q_min, *q_max, *q_share, *setpoint, *is_reference, *floor;
    Position guess;
    double *balance_share, *balance_room, *droop, *output_current_share, *output_impedance_share, *moves_taps;
    double *rating, *xd, *xq, *xl, *saturation_m, *saturation_n;
    Phasor* tap_admittance;

    // The results.
    Report* report;
    Position start, nose;
    double *by_magnitude, *start_slope;
    Phasor *mode, *multipliers, *impedances;

    // The state on the curve, with each bus's segment: see regulators.h. `is_free` is 1 where level is |V|.
    double *angle, *level, *limit, *is_free, *held_magnitude, *held_droop, *low, *high, *q_fixed, *q_slope;
    double* magnitude_slope;  // d|V|/dlevel
    double* is_source;        // at the start

    // The last linearisation. A change of state is written angle + j level.
    double* magnitude;
    Phasor *voltage, *current, *column_scale, *by_loading, *by_balance;
    Phasor *correction, *slope;      // J^-1 times -F, and times -dF/dloading
    Phasor *curvature, *refinement;  // the like of -d2F[slope, slope], and of what rounding left in the slope
    Phasor *by_angle, *by_level;     // the diagonal blocks, until they are in the factors
    Phasor *rate, *second_rate;      // of the voltage along the slope, in the same memory
    void *pivots, *entries, *sides;

    // The controls there. A plant's Q moves by its output, active power and voltage.
    double *plant_active, *plant_reactive, *saturation, *by_output, *by_active, *by_voltage, *inverse_ratio;
    double* following;  // a plant's active power by the balance

    // The last point accepted, the curve's first two derivatives there, and the next plane's normal.
    double *anchor_angle, *anchor_level, *anchor_magnitude, *anchor_is_free, *anchor_low, *anchor_high;
    Phasor *tangent, *bend, *normal;

    Position shortcut;                                                 // see outages.h
    Phasor *standing_pivots, *standing_entries, *standing_impedances;  // see compensation.h
    double* standing_sources;

    NP_STAGE void lay_out(const int* table, double* given, double* returned, double* work) {
        read(table);
        const long changeable = lay_out_changeable({given, false});
        sizes = {lay_out_fixed({given, false, changeable}) / 8, changeable / 8,
                 lay_out_results({returned, false}) / 8, lay_out_work({work, true}) / 8, 0};
        sizes.whole = (sizes.work + sizes.returned + sizes.given + 7) & -8;
    }

    // The part of the problem that an outage or a tap changer writes to.
    NP_STAGE long lay_out_changeable(Cursor next) {
        take(next, 1, request), take(next, buses, self_admittance), take(next, 2L * links, mutual_admittance);
        take(next, buses, load, load_growth, injection, injection_growth, q_share, is_reference);
        take(next, plants, balance_share);
        return next.bytes;
    }

  private:
    template <class... Item>
    static NP_FUNCTION void take(Cursor& next, long count, Item*&... arrays) {
        ((arrays = next.take<Item>(count)), ...);
    }

    NP_STAGE long lay_out_fixed(Cursor next) {
        take(next, buses, current_share, impedance_share, given_mode, q_min, q_max, setpoint, floor);
        guess = Position::at(next, buses);
        take(next, plants, balance_room, droop, output_current_share, output_impedance_share);
        take(next, plants, moves_taps, rating, xd, xq, xl, saturation_m, saturation_n);
        take(next, 3L * taps, tap_admittance);
        return next.bytes;
    }

    NP_STAGE long lay_out_results(Cursor next) {
        take(next, 1, report);
        start = Position::at(next, buses), nose = Position::at(next, buses);
        take(next, buses, by_magnitude, start_slope, mode, multipliers, impedances);
        return next.bytes;
    }

    NP_STAGE long lay_out_work(Cursor next) {
        take(next, buses, angle, level, limit, is_free, held_magnitude, held_droop, low, high, q_fixed);
        take(next, buses, q_slope, magnitude_slope, is_source, magnitude, voltage, current, column_scale);
        take(next, buses, by_loading, by_balance, correction, slope, refinement, by_angle, by_level);
        curvature = correction, rate = by_angle, second_rate = by_level;
        pivots = next.take(4L * buses), entries = next.take(8L * edges), sides = next.take(4L * buses);
        take(next, plants, plant_active, plant_reactive, saturation, by_output, by_active, by_voltage);
        take(next, plants, following), take(next, taps, inverse_ratio);
        take(next, buses, anchor_angle, anchor_level, anchor_magnitude, anchor_is_free, anchor_low);
        take(next, buses, anchor_high, tangent, bend, normal);
        shortcut = Position::at(next, buses);
        take(next, buses, standing_pivots, standing_impedances, standing_sources);
        take(next, 2L * edges, standing_entries);
        return next.bytes;
    }
};
