// Choosing the next step from the anchor's tangent and bend.
#pragma once
#include "control.h"

constexpr double longest_step = 0.25;
constexpr double shortest_step = 1e-9;
constexpr double largest_bend = 0.4;  // twice a step's second-order term, over its first
constexpr double least_weight = 1e-6;
constexpr double nose_distance = 2e-3;      // within which the nose is taken from the quadratic
constexpr double loading_tolerance = 1e-7;  // on the error that this is expected to leave
constexpr double residual_tolerance = 1e-5;

template <class M>
struct Predictor : Tracer<M> {
    using Tracer<M>::structure, Tracer<M>::m, Tracer<M>::control;

    // At a new anchor. `tangent` holds b = dx/dloading, and `curvature` the d with
    //     x'' = loading'^2 d + loading'' b
    NP_FUNCTION void step_from_here() const {
        this->save_anchor();
        double speed = this->loading_scale(), residual = 0, movement = 0, sharpest = 0;
        for (int bus = 0; bus < structure.buses; ++bus) {
            speed = larger(speed, this->size_at(bus, m.tangent(bus)));
            sharpest = larger(sharpest, this->size_at(bus, m.curvature(bus)));
            residual += norm(m.residual(bus)), movement += norm(m.tangent(bus));
        }
        if (movement == 0) return this->finish(nothing_grows);
        if (!(residual <= residual_tolerance * residual_tolerance * movement))
            return this->finish(inaccurate);
        const double rate = control.loading_rate = 1 / speed;
        double length = this->loading_normal() * rate, curving = 0;
        for (int bus = 0; bus < structure.buses; ++bus) {
            m.tangent.set(bus, m.tangent(bus) * rate);
            // The buses that will collapse show in the curvature long before they show in the tangent.
            const double sharpness = sharpest > 0 ? this->size_at(bus, m.curvature(bus)) / sharpest : 1;
            const double weight = sharpness * sharpness * sharpness * sharpness + least_weight;
            m.normal.set(bus, by_parts(m.tangent(bus), {plane_angle_weight, m.is_free[bus]}) * weight);
            length += dot(m.normal(bus), m.tangent(bus)), curving += dot(m.normal(bus), m.curvature(bus));
        }
        control.plane_scale = 1 / length;
        const double along = -rate * rate * curving / length;  // keeps x'' in the plane
        control.loading_bend = along * rate, control.bend_size = 0;
        for (int bus = 0; bus < structure.buses; ++bus) {
            m.bend.set(bus, m.curvature(bus) * (rate * rate) + m.tangent(bus) * along);
            control.bend_size = larger(control.bend_size, this->size_at(bus, m.bend(bus)));
        }
        propose();
    }

    NP_FUNCTION void step_again_shorter() const {
        if (control.switched)
            for (int index = 0; index < structure.regulators; ++index) {
                const Regulator<M> at = this->regulator(index);
                at.set_segment(m.anchor_is_free[at.bus] != 0, m.anchor_low[at.bus], m.anchor_high[at.bus]);
            }
        control.switched = false, control.cautious = true, ++control.rejections;
        control.reach = control.step / 2;
        if (control.reach < shortest_step || control.phase == polishing) return this->finish(stalled);
        if (control.anchor_error < larger(control.reach / 10, 1e-6)) return propose();
        move_along(0);  // the anchor itself is too rough for so short a step
        this->begin_correction(polishing, pin_plane);
    }

    NP_FUNCTION void move_along(double step) const {
        for (int bus = 0; bus < structure.buses; ++bus) {
            const Phasor change = (m.tangent(bus) + m.bend(bus) * (step / 2)) * step;
            m.angle[bus] = m.anchor_angle[bus] + change.re, m.level[bus] = m.anchor_level[bus] + change.im;
        }
        m.loading[0] =
            control.anchor_loading + (control.loading_rate + control.loading_bend * step / 2) * step;
        control.step = step;
    }

  private:
    struct Limits {  // those that a step is expected to cross
        int count = 0, first = -1;
        bool upwards = false;
        double nearest = NP_INFINITY, farthest = 0;
    };

    NP_FUNCTION void propose() const {
        const double to_nose =
            control.loading_bend < 0 ? -control.loading_rate / control.loading_bend : NP_INFINITY;
        const double step = smaller(smaller(control.reach, to_nose), largest_bend / control.bend_size);
        const Limits limits = limits_within(step);
        if (limits.count == 0 && step == to_nose && is_accurate_at(to_nose)) {
            control.step = step;
            return this->finish(saddle_node);
        }
        const bool come_together = limits.farthest - limits.nearest <= 1e-3 * step;
        if (limits.count > 0 && control.cautious && (come_together || control.rejections >= 4)) {
            const int bus = structure.regulator_bus[limits.first];
            cut_short(step, limits.nearest);
            control.pinned_regulator = limits.first, control.upwards = limits.upwards;
            return this->pin_level(stepping, pin_limit, bus, limits.upwards ? m.high[bus] : m.low[bus]);
        }
        if (control.watches_floor && control.rejections == 0 && land_on_floor(step)) return;
        move_along(step);
        this->begin_correction(stepping, pin_plane);
        this->switch_segments(false);
    }

    NP_FUNCTION void cut_short(double step, double distance) const {
        move_along(distance);
        control.step = larger(distance, step / 2);  // a failure must not shrink the reach to nothing
    }

    NP_FUNCTION bool is_accurate_at(double step) const {
        const double error = control.anchor_error;
        const double spread = error * (error + step) + 10 * step * step * step;
        return step < nose_distance && fabs(control.loading_bend) * spread < loading_tolerance;
    }

    NP_FUNCTION double level_after(int bus, double step) const {
        return m.anchor_level[bus] + (m.tangent(bus).im + m.bend(bus).im * step / 2) * step;
    }

    // Where the level's parabola passes a bound in that direction.
    NP_FUNCTION double distance_to(int bus, double bound, bool upwards) const {
        const double side = upwards ? 1 : -1, rate = side * m.tangent(bus).im, bend = side * m.bend(bus).im;
        const double gap = larger(0, side * (bound - m.anchor_level[bus]));
        const double root = sqrt(larger(0, rate * rate + 2 * bend * gap));
        return rate > 0 ? 2 * gap / (rate + root) : (root - rate) / bend;
    }

    NP_FUNCTION Limits limits_within(double step) const {
        Limits limits;
        for (int index = 0; index < structure.regulators; ++index) {
            const int bus = structure.regulator_bus[index];
            if (this->regulator(index).excess(level_after(bus, step)) <= slack) continue;
            const bool upwards = level_after(bus, step) > m.high[bus];
            const double distance = distance_to(bus, upwards ? m.high[bus] : m.low[bus], upwards);
            ++limits.count;
            limits.farthest = larger(limits.farthest, distance);
            if (limits.first < 0 || distance < limits.nearest)
                limits.nearest = distance, limits.first = index, limits.upwards = upwards;
        }
        return limits;
    }

    // Ends the step at the first voltage that is expected to reach its floor, if one is.
    NP_FUNCTION bool land_on_floor(double step) const {
        int first = -1;
        double nearest = step;
        for (int bus = 0; bus < structure.buses; ++bus)
            if (m.is_free[bus] != 0 && level_after(bus, nearest) < m.floor[bus])
                nearest = distance_to(bus, m.floor[bus], false), first = bus;
        if (first < 0) return false;
        cut_short(step, nearest);
        this->pin_level(stepping, pin_floor, first, m.floor[first]);
        this->switch_segments(false);
        return true;
    }
};
