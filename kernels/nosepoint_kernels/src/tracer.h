// Where one member stands in its trace. predictor.h and corrector.h move it on.
//
// The trace climbs in the loading from one accepted point, the anchor, to the next. Distance s along the
// curve is measured on the anchor's tangent, in pu of the fastest voltage:
//
//     x(s) = x + x' s + x'' s^2 / 2        loading(s) = loading + loading' s + loading'' s^2 / 2
//
// A step ends on the plane s = const, whatever limits it crosses.
// Near the nose it is s = -loading'/loading'', which is Newton's method on the nose itself.
// A step that has crossed a fold together with limits is taken back and shortened, until it can land on one
// limit alone. If the loading can only fall beyond it, that is the nose.
#pragma once
#include "linearisation.h"
#include "regulators.h"

// As in problem.py.
enum Goal { goal_impedances, goal_power_flow, goal_nose, goal_track, goal_rough_flow };
enum Ending {
    unfinished,
    solved,
    saddle_node,
    limit_induced,
    no_start,
    nothing_grows,
    no_nose,
    stalled,
    inaccurate
};
enum Phase { settling, stepping, polishing, turning, anchoring };
enum Pin { pin_loading, pin_plane, pin_limit, pin_floor };  // the equation that borders the Jacobian

constexpr double angle_weight = 0.1;     // a change's size is its largest voltage, or this times its angle
constexpr double loading_weight = 1e-3;  // or this times its relative loading
constexpr double plane_angle_weight = 1e-2;
constexpr double slack = 1e-8;  // by which a level may lie outside its segment

NP_FUNCTION double size_at(const Member& m, long bus, Phasor change) {
    return larger(angle_weight * fabs(change.re), m.magnitude_slope[bus] * fabs(change.im));
}

struct Tracer {
    const Member& m;
    Goal goal;
    const Position& start;  // where the first solution is recorded
    Linearisation equations;
    int factorisations;
    bool is_retry = false;

    Ending ending = unfinished;
    Phase phase = settling;
    Pin pin = pin_loading;
    int pinned_bus = 0, pinned_regulator = 0;
    int iterations = 0, switching_rounds = 0;  // in this correction
    int rejections = 0;                        // of steps from this anchor
    int steps_on_nose = 0;
    int orientation = 0;  // the sign of the determinant at the anchor
    bool has_started = false;
    bool upwards = false;   // the pinned level's direction
    bool switched = false;  // a segment has changed since the anchor
    bool cautious = false;  // a fold is near, so land on a limit that comes alone
    bool watches_floor = false;
    double loading = 0, floor_loading = NP_NAN, pinned_level = 0, last_correction = 0;
    double anchor_loading = 0, anchor_error = 0, loading_rate = 0, rate_error = 0, loading_bend = 0;
    double bend_size = 0, plane_scale = 1, reach = 0, step = 0;

    NP_FUNCTION bool has_nose() const { return ending == saddle_node || ending == limit_induced; }

    NP_FUNCTION double loading_scale() const { return loading_weight / larger(1, fabs(anchor_loading)); }

    // The plane's normal has `normal` by angle and magnitude, and this by loading, both times `plane_scale`.
    NP_FUNCTION double loading_normal() const { return loading_rate * loading_scale() * loading_scale(); }

    NP_STAGE void save_anchor() {
        for_each(m.buses, [&](long bus) {
            m.anchor_angle[bus] = m.angle[bus], m.anchor_level[bus] = m.level[bus];
            m.anchor_magnitude[bus] = magnitude_at(m, bus);
        });
        for_each(m.regulators, [&](long index) {
            const int bus = m.regulator_bus[index];
            m.anchor_is_free[bus] = m.is_free[bus];
            m.anchor_low[bus] = m.low[bus], m.anchor_high[bus] = m.high[bus];
        });
        anchor_loading = loading, switched = false;
    }

    NP_STAGE void record(const Position& at) const {
        for_each(m.buses, [&](long bus) {
            at.angle[bus] = m.angle[bus], at.magnitude[bus] = magnitude_at(m, bus);
            at.reactive[bus] = output_at(m, bus), at.limit[bus] = m.limit[bus];
        });
        once([&] {
            const Balance balance(m);
            *at.loading = loading, *at.balance = balance.is_shared() ? m.angle[balance.bus] : 0;
            if (balance.is_shared()) at.angle[balance.bus] = equations.balance_angle;
        });
    }

    NP_FUNCTION void begin_correction(Phase next_phase, Pin next_pin) {
        phase = next_phase, pin = next_pin;
        iterations = switching_rounds = 0, last_correction = NP_INFINITY;
    }

    NP_FUNCTION void pin_level(Phase next_phase, Pin next_pin, int bus, double level) {
        begin_correction(next_phase, next_pin);
        pinned_bus = bus, pinned_level = level;
    }

    // Moves every level that has left its segment, or only the worst, into the next. False if there is none.
    NP_STAGE bool switch_segments(bool only_worst) {
        const long spared = pin == pin_limit ? pinned_regulator : -1;
        const auto room = [&](long index) {
            const Regulator at(m, index);
            return index == spared ? 0 : -at.excess(m.level[at.bus]);
        };
        const long worst = least_of(m.regulators, -slack, room).index;
        if (worst < 0) return false;
        for_each(m.regulators, [&](long index) {
            const Regulator at(m, index);
            if (only_worst ? index == worst : room(index) < -slack)
                at.cross(m.level[at.bus] > m.high[at.bus]);
        });
        return switched = true;
    }
};
