// One Newton iteration's verdict. The factors gave J a = -F and J b = -dF/dloading, and the correction is
// a + b dloading, with dloading from the pinned equation. That border keeps the system regular at the nose.
#pragma once
#include "balance.h"
#include "predictor.h"

constexpr int most_factorisations = 20000;
constexpr int most_settling_iterations = 15, most_settling_rounds = 40, rounds_switching_all = 12;
constexpr int most_stepping_iterations = 6, most_stepping_rounds = 7;
constexpr double longest_correction = 0.3;
constexpr double settled_enough_to_judge = 2e-2;  // limits are never judged on a rougher state
constexpr double waypoint_tolerance = 0.1, switched_waypoint_tolerance = 0.02;  // as shares of the step
constexpr double short_step = 5e-3;  // within which passing a nose together with limits is safe
constexpr double corner_step = 1e-5;
constexpr double lowest_voltage = 0.05, highest_loading = 1e9;

template <class M>
struct Corrector : Predictor<M> {
    using Tracer<M>::structure, Tracer<M>::m, Tracer<M>::control;

    NP_FUNCTION void correct() const {
        if (++m.factorisations[0] > most_factorisations) return this->finish(stalled);
        const Plane plane = control.pin == pin_loading ? Plane{} : measure_plane();
        const double loading_change = loading_change_for(plane);
        const double size = apply(loading_change);
        if (is_hopeless(size)) return fail();
        control.last_correction = size, ++control.iterations;
        if (size > settled_enough_to_judge && size > tolerance()) return;
        if (control.phase == stepping && has_strayed(plane)) return fail();
        const bool only_worst = control.switching_rounds >= rounds_switching_all;  // which breaks cycles
        if (control.phase != turning && this->switch_segments(only_worst)) return next_round();
        if (size > tolerance()) return;
        if (control.phase == settling) return settle(size);
        if (control.phase == polishing) return anchor(size, orientation());
        if (control.phase == turning) return turn(size);
        accept_step(plane.by_loading <= 0, size);
    }

    NP_FUNCTION void record_start() const {
        m.start_loading[0] = m.loading[0];
        for (int bus = 0; bus < structure.buses; ++bus) {
            m.start_angle[bus] = m.angle[bus], m.start_magnitude[bus] = this->magnitude_at(bus);
            m.start_reactive[bus] = reactive_at(bus), m.start_limit[bus] = m.limit[bus];
            m.is_source[bus] = m.is_reference[bus] != 0 || m.q_slope[bus] > 0;
        }
    }

    NP_FUNCTION double reactive_at(int bus) const {
        return m.q_fixed[bus] - m.q_slope[bus] * m.level[structure.regulated_bus[bus]];
    }

  private:
    struct Plane {  // the distance s from the anchor, and its change by a and by b
        double distance, by_correction, by_loading;
    };

    NP_FUNCTION Plane measure_plane() const {
        const double normal = this->loading_normal();
        Plane sum{normal * (m.loading[0] - control.anchor_loading), 0, normal};
        for (int bus = 0; bus < structure.buses; ++bus) {
            const Phasor normal = m.normal(bus), by_state{normal.re, normal.im * m.magnitude_slope[bus]};
            sum.distance += dot(normal, {m.angle[bus] - m.anchor_angle[bus],
                                         m.magnitude[bus] - this->anchor_magnitude_at(bus)});
            sum.by_correction += dot(by_state, m.solutions(bus).first);
            sum.by_loading += dot(by_state, m.solutions(bus).second);
        }
        const double scale = control.plane_scale;
        return {sum.distance * scale, sum.by_correction * scale, sum.by_loading * scale};
    }

    NP_FUNCTION double loading_change_for(Plane plane) const {
        if (control.pin == pin_loading) return 0;
        if (control.pin == pin_plane)
            return (control.step - plane.distance - plane.by_correction) / plane.by_loading;
        const Block<double> at = m.solutions(control.pinned_bus);
        return (control.pinned_level - m.level[control.pinned_bus] - at.first.im) / at.second.im;
    }

    // Returns the correction's size, which is NaN if any part is.
    NP_FUNCTION double apply(double loading_change) const {
        double size = this->loading_scale() * fabs(loading_change), sum = 0;
        for (int bus = 0; bus < structure.buses; ++bus) {
            const Phasor change = m.solutions(bus) * Phasor{1, loading_change};
            size = larger(size, this->size_at(bus, change)), sum += change.re + change.im;
        }
        if (!is_finite(sum)) return NP_NAN;
        const double share = smaller(1, longest_correction / size);
        for (int bus = 0; bus < structure.buses; ++bus) {
            const Phasor change = m.solutions(bus) * Phasor{share, share * loading_change};
            m.angle[bus] += change.re, m.level[bus] += change.im;
        }
        m.loading[0] += share * loading_change;
        return size;
    }

    NP_FUNCTION bool is_hopeless(double size) const {
        if (control.phase == settling)
            return !is_finite(size) || control.iterations >= most_settling_iterations;
        const bool converges = size < control.last_correction && size < 0.03 + control.step;
        return !converges || control.iterations >= most_stepping_iterations;
    }

    // On the last correction, which leaves an error near its square. A waypoint need not be exact.
    NP_FUNCTION double tolerance() const {
        if (control.phase == settling) return m.goal[0] == goal_power_flow ? 1e-7 : 1e-3;
        if (control.pin != pin_plane) return control.phase == turning ? 1e-6 : 1e-4;
        if (control.phase == polishing) return 1e-6;
        const double share = control.switched ? switched_waypoint_tolerance : waypoint_tolerance;
        return larger(2e-5, share * control.step);
    }

    NP_FUNCTION void fail() const {
        control.phase == settling ? this->finish(no_start) : this->step_again_shorter();
    }

    NP_FUNCTION void settle(double size) const {
        if (!(least_magnitude() > 0)) return this->finish(no_start);
        record_start();
        if (m.goal[0] == goal_power_flow) return this->finish(solved);
        for (int bus = 0; bus < structure.buses; ++bus) {
            m.start_slope[bus] = m.solutions(bus).second.im * m.magnitude_slope[bus];
            if (m.is_free[bus] != 0 && m.level[bus] <= m.floor[bus]) pass_floor();
        }
        anchor(size, orientation());
    }

    NP_FUNCTION void next_round() const {
        control.iterations = 0, control.last_correction = NP_INFINITY;
        const int most_rounds = control.phase == settling ? most_settling_rounds : most_stepping_rounds;
        if (++control.switching_rounds > most_rounds) fail();
    }

    // Past a smooth nose, both the loading's slope and the determinant have changed sign.
    // Past anything else, one has.
    NP_FUNCTION bool has_strayed(Plane plane) const {
        const bool falling = plane.by_loading <= 0, folded = orientation() != control.orientation;
        const bool may_pass = control.pin == pin_plane && (!control.switched || control.step < short_step);
        return falling != folded || (folded && !may_pass) || may_hide_a_fold();
    }

    // A load whose tap changer runs out of range gives way, so the curve can rise again behind a fold.
    // That fold would be one that was in sight, or one that a plant's limit brought about.
    NP_FUNCTION bool may_hide_a_fold() const {
        if (m.has_controls[0] == 0 || structure.taps == 0 || control.step < corner_step) return false;
        bool tap_ran_out = false,
             fold_is_near = control.loading_rate + 2 * control.loading_bend * control.step < 0;
        for (int index = 0; index < structure.plants; ++index) {
            const int bus = structure.plant_bus[index], regulated = structure.regulated_bus[bus];
            if (m.limit[bus] <= 0 || m.low[regulated] == m.anchor_low[regulated]) continue;
            (m.moves_taps[structure.plant_row[index]] != 0 ? tap_ran_out : fold_is_near) = true;
        }
        return tap_ran_out && fold_is_near;
    }

    NP_FUNCTION void accept_step(bool folded, double size) const {
        // Where a plant reaches Pmax the curve has a corner, and a nose there is only ever bracketed.
        if (folded && !control.switched && control.step < corner_step &&
            Balance<M>(structure, m).is_shared()) {
            control.step = 0;
            return this->finish(saddle_node);
        }
        const double doubt = (1e-9 + 0.1 * control.anchor_error) * larger(1, control.anchor_loading);
        if (m.loading[0] < control.anchor_loading - doubt) return fail();
        if (control.watches_floor && aim_at_floor()) return;
        if (control.pin == pin_limit) return cross_pinned_limit();
        if (control.pin == pin_floor) pass_floor();
        if (m.loading[0] > highest_loading || least_magnitude() < lowest_voltage)
            return this->finish(no_nose);
        control.reach = next_reach(folded), control.cautious |= folded;
        anchor(size, folded ? -control.orientation : control.orientation);
    }

    // Shorter where the nose is known to be within the last step, and otherwise longer.
    NP_FUNCTION double next_reach(bool folded) const {
        if (control.rejections > 0 || (folded && control.switched)) return 0.6 * control.step;
        if (folded) return larger(0.6 * control.step, nose_distance);
        return smaller(longest_step, larger(control.reach, 2 * control.step));
    }

    // Just inside a new segment: does the loading still rise into it?
    NP_FUNCTION void turn(double size) const {
        const int bus = control.pinned_bus;
        anchor(size, orientation());
        if ((m.tangent(bus).im > 0) == control.upwards) return;
        const bool was_released = m.anchor_is_free[bus] != 0 && m.is_free[bus] == 0;
        if (!was_released) return this->finish(limit_induced);
        // From either side, the nose is reported with the plant at its limit.
        control.upwards = !control.upwards;
        cross_pinned_limit();
    }

    NP_FUNCTION void cross_pinned_limit() const {
        this->regulator(control.pinned_regulator).cross(control.upwards);
        control.switched = true;
        this->pin_level(turning, pin_limit, control.pinned_bus, m.level[control.pinned_bus]);
    }

    NP_FUNCTION void anchor(double size, int sign) const {
        for (int bus = 0; bus < structure.buses; ++bus) m.tangent.set(bus, m.solutions(bus).second);
        control.anchor_error = size, control.orientation = sign, control.rejections = 0;
        control.phase = anchoring;
    }

    // Goes back for the voltage that crossed its floor first, if any has.
    NP_FUNCTION bool aim_at_floor() const {
        int first = -1;
        double earliest = NP_INFINITY;
        for (int bus = 0; bus < structure.buses; ++bus) {
            if (m.is_free[bus] == 0 || m.level[bus] >= m.floor[bus] - slack) continue;
            const double before = this->anchor_magnitude_at(bus);
            const double share = (before - m.floor[bus]) / (before - m.level[bus]);
            if (share < earliest) earliest = share, first = bus;
        }
        if (first < 0) return false;
        if (earliest <= 0) {  // a plant let go of a voltage that was already under it
            pass_floor();
            return false;
        }
        control.pin = pin_floor, control.pinned_bus = first, control.pinned_level = m.floor[first];
        next_round();
        return true;
    }

    NP_FUNCTION void pass_floor() const { m.floor_loading[0] = m.loading[0], control.watches_floor = false; }

    NP_FUNCTION int orientation() const {
        int negative = Balance<M>(structure, m).schur() < 0;
        for (int bus = 0; bus < structure.buses; ++bus) negative ^= determinant(m.pivots(bus)) < 0;
        return negative ? -1 : 1;
    }

    NP_FUNCTION double least_magnitude() const {
        double least = NP_INFINITY;
        for (int bus = 0; bus < structure.buses; ++bus) least = smaller(least, this->magnitude_at(bus));
        return least;
    }
};
