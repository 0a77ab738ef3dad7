// Where one member stands in its trace. corrector.h and predictor.h move it on.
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
#include "regulators.h"

enum Goal { goal_impedances, goal_power_flow, goal_nose, goal_track };  // as in problem.py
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
enum Phase { settling, stepping, polishing, turning, anchoring, finished };
enum Pin { pin_loading, pin_plane, pin_limit, pin_floor };  // the equation that borders the Jacobian

struct Control {
    Phase phase;
    Pin pin;
    int pinned_bus, pinned_regulator;
    int iterations, switching_rounds;  // in this correction
    int rejections;                    // of steps from this anchor
    int orientation;                   // the sign of the determinant at the anchor
    bool upwards;                      // the pinned level's direction
    bool switched;                     // a segment has changed since the anchor
    bool cautious;                     // a fold is near, so land on a limit that comes alone
    bool watches_floor;
    double pinned_level, last_correction;
    double anchor_loading, anchor_error, loading_rate, loading_bend, bend_size, plane_scale;
    double reach, step;
};

constexpr double angle_weight = 0.1;     // a change's size is its largest voltage, or this times its angle
constexpr double loading_weight = 1e-3;  // or this times its relative loading
constexpr double plane_angle_weight = 1e-2;
constexpr double slack = 1e-8;  // by which a level may lie outside its segment

template <class M>
struct Tracer {
    const Structure& structure;
    const M& m;
    Control& control;

    NP_FUNCTION Regulator<M> regulator(int index) const { return {structure, m, index}; }

    NP_FUNCTION void finish(Ending ending) const { m.ending[0] = ending, control.phase = finished; }

    NP_FUNCTION double size_at(int bus, Phasor change) const {
        return larger(angle_weight * fabs(change.re), m.magnitude_slope[bus] * fabs(change.im));
    }

    NP_FUNCTION double loading_scale() const {
        return loading_weight / larger(1, fabs(control.anchor_loading));
    }

    // The plane's normal has `normal` by angle and magnitude, and this by loading, both times `plane_scale`.
    NP_FUNCTION double loading_normal() const {
        return control.loading_rate * loading_scale() * loading_scale();
    }

    NP_FUNCTION double magnitude_at(int bus) const {
        return m.is_free[bus] != 0 ? m.level[bus] : held_magnitude_at(bus, m.level[bus]);
    }

    NP_FUNCTION double held_magnitude_at(int bus, double level) const {
        return m.held_magnitude[bus] + m.held_droop[bus] * level;
    }

    NP_FUNCTION double anchor_magnitude_at(int bus) const {
        return m.anchor_is_free[bus] != 0 ? m.anchor_level[bus] : held_magnitude_at(bus, m.anchor_level[bus]);
    }

    NP_FUNCTION void save_anchor() const {
        for (int bus = 0; bus < structure.buses; ++bus) {
            m.anchor_angle[bus] = m.angle[bus], m.anchor_level[bus] = m.level[bus];
            m.anchor_is_free[bus] = m.is_free[bus];
        }
        for (int index = 0; index < structure.regulators; ++index) {
            const int bus = structure.regulator_bus[index];
            m.anchor_low[bus] = m.low[bus], m.anchor_high[bus] = m.high[bus];
        }
        control.anchor_loading = m.loading[0];
        control.switched = false;
    }

    NP_FUNCTION void begin_correction(Phase phase, Pin pin) const {
        control.phase = phase, control.pin = pin;
        control.iterations = control.switching_rounds = 0;
        control.last_correction = NP_INFINITY;
    }

    NP_FUNCTION void pin_level(Phase phase, Pin pin, int bus, double level) const {
        begin_correction(phase, pin);
        control.pinned_bus = bus, control.pinned_level = level;
    }

    // Moves every level that has left its segment, or only the worst, into the next. False if there is none.
    NP_FUNCTION bool switch_segments(bool only_worst) const {
        int worst = -1;
        double worst_excess = slack;
        for (int index = 0; index < structure.regulators; ++index) {
            const Regulator<M> at = regulator(index);
            const double excess = at.excess(m.level[at.bus]);
            if (excess <= slack || (control.pin == pin_limit && index == control.pinned_regulator)) continue;
            if (excess > worst_excess) worst = index, worst_excess = excess;
            if (!only_worst) at.cross(m.level[at.bus] > m.high[at.bus]);
        }
        if (worst < 0) return false;
        const Regulator<M> at = regulator(worst);
        if (only_worst) at.cross(m.level[at.bus] > m.high[at.bus]);
        return control.switched = true;
    }
};
