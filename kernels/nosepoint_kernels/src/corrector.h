// One Newton iteration's verdict. The factors gave J a = -F and J b = -dF/dloading, and the correction is
// a + b dloading, with dloading from the pinned equation. That border keeps the system regular at the nose.
#pragma once
#include "predictor.h"

constexpr int most_settling_iterations = 15, most_settling_rounds = 40, rounds_switching_all = 12;
constexpr int most_stepping_iterations = 6, most_stepping_rounds = 7;
constexpr double longest_correction = 0.3;
constexpr double settled_enough_to_judge = 2e-2;  // limits are never judged on a rougher state
constexpr double waypoint_tolerance = 0.1, switched_waypoint_tolerance = 0.02;  // as shares of the step
constexpr double short_step = 5e-3;  // within which passing a nose together with limits is safe
constexpr double exact_anchor = 1e-4;
constexpr double lowest_voltage = 0.05, highest_loading = 1e9;

struct Corrector : Predictor {
    NP_STAGE void correct() {
        const Plane plane = pin == pin_loading ? Plane{} : measure_plane();
        const double size = apply(loading_change_for(plane));
        if (is_hopeless(size)) return fail();
        last_correction = size, ++iterations;
        if (size > settled_enough_to_judge && size > tolerance()) return;
        if (phase == stepping && has_strayed(plane)) return fail();
        const bool only_worst = switching_rounds >= rounds_switching_all;  // which breaks cycles
        if (phase != turning && switch_segments(only_worst)) return next_round();
        if (size > tolerance()) return;
        if (phase == settling) return settle(size);
        if (phase == polishing) return anchor(size, equations.orientation());
        if (phase == turning) return turn(size);
        accept_step(plane.by_loading <= 0, size);
    }

    NP_FUNCTION void record_start() { record(start), has_started = true; }

  private:
    struct Plane {  // the distance s from the anchor, and its change by a and by b
        double distance, by_correction, by_loading, unused = 0;
        friend NP_FUNCTION Plane merged(Plane a, Plane b) {
            return {a.distance + b.distance, a.by_correction + b.by_correction, a.by_loading + b.by_loading};
        }
    };

    NP_FUNCTION Plane measure_plane() const {
        const Plane sum = reduce(m.buses, Plane{}, [&](long bus) {
            const Phasor normal = m.normal[bus], by_state{normal.re, normal.im * m.magnitude_slope[bus]};
            const Phasor moved{m.angle[bus] - m.anchor_angle[bus],
                               m.magnitude[bus] - m.anchor_magnitude[bus]};
            return Plane{dot(normal, moved), dot(by_state, m.correction[bus]), dot(by_state, m.slope[bus])};
        });
        return {(sum.distance + loading_normal() * (loading - anchor_loading)) * plane_scale,
                sum.by_correction * plane_scale, (sum.by_loading + loading_normal()) * plane_scale};
    }

    NP_FUNCTION double loading_change_for(Plane plane) const {
        if (pin == pin_loading) return 0;
        if (pin == pin_plane) return (step - plane.distance - plane.by_correction) / plane.by_loading;
        return (pinned_level - m.level[pinned_bus] - m.correction[pinned_bus].im) / m.slope[pinned_bus].im;
    }

    // Returns the correction's size, which is infinite if any part is unknown.
    NP_FUNCTION double apply(double loading_change) {
        const auto change_at = [&](long bus) { return m.correction[bus] + m.slope[bus] * loading_change; };
        const double size = larger(loading_scale() * fabs(loading_change), largest_of(m.buses, [&](long bus) {
                                       const Phasor change = change_at(bus);
                                       const double size = size_at(m, bus, change);
                                       return is_finite(change.re + change.im) ? size : NP_INFINITY;
                                   }));
        if (!is_finite(size)) return NP_INFINITY;
        const double share = smaller(1, longest_correction / size);
        for_each(m.buses, [&](long bus) {
            const Phasor change = change_at(bus) * share;
            m.angle[bus] += change.re, m.level[bus] += change.im;
        });
        loading += share * loading_change;
        return size;
    }

    NP_FUNCTION bool is_hopeless(double size) const {
        if (phase == settling) return !is_finite(size) || iterations >= most_settling_iterations;
        // With limits in other places, a correction as long as the step may be on its way to another curve.
        const bool converges = size < last_correction && size < (switched ? 0.02 + step / 2 : 0.03 + step);
        return !converges || iterations >= most_stepping_iterations;
    }

    // On the last correction, which leaves an error near its square. A waypoint need not be exact.
    NP_FUNCTION double tolerance() const {
        if (phase == settling) return goal == goal_power_flow ? 1e-7 : 1e-3;
        if (pin != pin_plane) return phase == turning ? 1e-6 : 1e-4;
        if (phase == polishing) return 1e-6;
        if (is_retry) return 2e-5;  // a correction that passes a plant's Pmax leaves more than its square
        return larger(2e-5, (switched ? switched_waypoint_tolerance : waypoint_tolerance) * step);
    }

    NP_FUNCTION void fail() { phase == settling ? void(ending = no_start) : step_again_shorter(); }

    NP_FUNCTION void settle(double size) {
        if (!(least_magnitude() > 0)) return void(ending = no_start);
        record_start();
        anchor(size, equations.orientation());
        if (goal == goal_power_flow || goal == goal_rough_flow) return void(ending = solved);
        for_each(m.buses, [&](long bus) { m.start_slope[bus] = m.slope[bus].im * m.magnitude_slope[bus]; });
        const auto is_under = [&](long bus) {
            return (m.is_free[bus] != 0) & (m.level[bus] <= m.floor[bus]);
        };
        if (watches_floor && any_of(m.buses, is_under)) pass_floor();
    }

    NP_FUNCTION void next_round() {
        iterations = 0, last_correction = NP_INFINITY;
        if (++switching_rounds > (phase == settling ? most_settling_rounds : most_stepping_rounds)) fail();
    }

    // Past a smooth nose, both the loading's slope and the determinant have changed sign.
    // Past anything else, one has.
    NP_FUNCTION bool has_strayed(Plane plane) const {
        const bool falling = plane.by_loading <= 0, folded = equations.orientation() != orientation;
        const bool may_pass = pin == pin_plane && (!switched || step < short_step);
        return falling != folded || (folded && !may_pass) || may_hide_a_fold();
    }

    // A load whose tap changer runs out of range gives way, so the curve can rise again behind a fold.
    // That fold would be one that was in sight, or one that a plant's limit brought about.
    NP_FUNCTION bool may_hide_a_fold() const {
        if (m.request->has_controls == 0 || m.taps == 0 || step < corner_step) return false;
        const auto any_ran_out = [&](bool of_taps) {
            return any_of(m.plants, [&](long index) {
                const Plant plant(m, index);
                const bool has_moved = m.low[plant.regulated] != m.anchor_low[plant.regulated];
                return m.limit[plant.bus] > 0 && has_moved && (m.moves_taps[plant.row] != 0) == of_taps;
            });
        };
        return any_ran_out(true) && (loading_rate + 2 * loading_bend * step < 0 || any_ran_out(false));
    }

    NP_FUNCTION void accept_step(bool folded, double size) {
        // Where a plant reaches Pmax the curve has a corner, and a nose there is only ever bracketed.
        // The anchor is then the answer, so it must be exact.
        if (folded && !switched && step < corner_step && anchor_error < exact_anchor &&
            Balance(m).is_shared()) {
            step = 0, ending = saddle_node;
            return;
        }
        const double doubt = (1e-9 + 0.1 * anchor_error) * larger(1, anchor_loading);
        if (loading < anchor_loading - doubt) return fail();
        if (watches_floor && aim_at_floor()) return;
        if (pin == pin_limit) return cross_pinned_limit();
        if (pin == pin_floor) pass_floor();
        if (loading > highest_loading || least_magnitude() < lowest_voltage) return void(ending = no_nose);
        reach = next_reach(folded), cautious |= folded;
        anchor(size, folded ? -orientation : orientation);
    }

    // Shorter where the nose is known to be within the last step, and otherwise longer.
    NP_FUNCTION double next_reach(bool folded) const {
        if (rejections > 0 || (folded && switched)) return 0.6 * step;
        if (folded) return larger(0.6 * step, nose_distance);
        return smaller(longest_step, larger(reach, 2 * step));
    }

    // Just inside a new segment: does the loading still rise into it?
    NP_FUNCTION void turn(double size) {
        anchor(size, equations.orientation());
        if ((m.slope[pinned_bus].im > 0) == upwards) return;
        const bool was_released = m.anchor_is_free[pinned_bus] != 0 && m.is_free[pinned_bus] == 0;
        if (was_released) {  // from either side, the nose is reported with the plant at its limit
            upwards = !upwards;
            return cross_pinned_limit();
        }
        for_each(m.buses, [&](long bus) { m.tangent[bus] = m.slope[bus]; });
        ending = limit_induced;
    }

    NP_FUNCTION void cross_pinned_limit() {
        once([&] { Regulator(m, pinned_regulator).cross(upwards); });
        switched = true;
        pin_level(turning, pin_limit, pinned_bus, m.level[pinned_bus]);
    }

    NP_FUNCTION void anchor(double size, int sign) {
        anchor_error = size, orientation = sign, rejections = 0, phase = anchoring;
    }

    // Goes back for the voltage that crossed its floor first, if any has.
    NP_FUNCTION bool aim_at_floor() {
        const Least first = least_of(m.buses, NP_INFINITY, [&](long bus) {
            const double before = m.anchor_magnitude[bus];
            const bool is_under = m.is_free[bus] != 0 && m.level[bus] < m.floor[bus] - slack;
            return is_under ? (before - m.floor[bus]) / (before - m.level[bus]) : NP_INFINITY;
        });
        if (first.index < 0) return false;
        if (first.value <= 0) {  // a plant let go of a voltage that was already under it
            pass_floor();
            return false;
        }
        pin = pin_floor, pinned_bus = first.index, pinned_level = m.floor[first.index];
        next_round();
        return true;
    }

    NP_FUNCTION void pass_floor() { floor_loading = loading, watches_floor = false; }

    NP_FUNCTION double least_magnitude() const {
        return -largest_of(m.buses, [&](long bus) { return -magnitude_at(m, bus); });
    }
};
