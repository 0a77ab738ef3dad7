// Choosing the next step from the anchor's tangent and bend.
#pragma once
#include "tracer.h"

constexpr double longest_step = 0.25;
constexpr double shortest_step = 1e-9;
constexpr double largest_bend = 0.4;  // twice a step's second-order term, over its first
constexpr double least_weight = 1e-6;
constexpr double nose_distance = 2e-3;      // within which the nose is taken from the quadratic
constexpr double loading_tolerance = 1e-7;  // on the error that this is expected to leave
constexpr double corner_step = 1e-5;
constexpr int most_steps_on_nose = 8;
constexpr double largest_refinement = 1e-2;  // of the tangent, which leaves an error near its square
constexpr double largest_extra = 0.25;       // the share by which that changes the loading's rate

struct Predictor : Tracer {
    // At a new anchor. With b = dx/dloading in `slope`, and d in `curvature`:
    //     x'' = loading'^2 d + loading'' b
    NP_STAGE void step_from_here() {
        save_anchor();
        equations.differentiate();
        const double extra = extra_slope();
        const Speeds speeds = refine_tangent(extra);
        if (speeds.movement == 0) return void(ending = nothing_grows);
        const double rate = 1 / larger(speeds.tangent, loading_scale());
        if (!is_finite(speeds.movement) || !(speeds.refinement * rate <= largest_refinement))
            return void(ending = inaccurate);
        const int side = extra < -1 ? -1 : 1;  // rounding had put the anchor on the other side of the nose
        loading_rate = side * (1 + extra) * rate, rate_error = fabs(extra) * rate, orientation *= side;

        const Normal normal = find_normal(side * rate, speeds.curvature);
        plane_scale = 1 / (normal.tangent + loading_normal() * loading_rate);
        const double along = loading_bend =
            -rate * rate * normal.curvature / (normal.slope + loading_normal());
        bend_size = largest_of(m.buses, [&](long bus) {
            const Phasor bend = m.bend[bus] = m.curvature[bus] * (rate * rate) + m.slope[bus] * along;
            return size_at(m, bus, bend);
        });
        propose();
        // So near the nose, single precision cannot tell on which side of it a limit lies.
        const bool is_in_doubt = !equations.jacobian.is_precise && fabs(extra) > largest_extra;
        if (is_in_doubt && ending == unfinished && pin == pin_limit) ending = inaccurate;
    }

    NP_STAGE void step_again_shorter() {
        if (switched)
            for_each(m.regulators, [&](long index) {
                const Regulator at(m, index);
                at.set_segment(m.anchor_is_free[at.bus] != 0, m.anchor_low[at.bus], m.anchor_high[at.bus]);
            });
        switched = false, cautious = true, ++rejections, reach = step / 2;
        if (reach < shortest_step || phase == polishing) return void(ending = stalled);
        if (anchor_error < larger(reach / 10, 1e-6)) return propose();
        move_along(0);  // the anchor itself is too rough for so short a step
        begin_correction(polishing, pin_plane);
    }

    NP_STAGE void move_along(double distance) {
        for_each(m.buses, [&](long bus) {
            const Phasor change = (m.tangent[bus] + m.bend[bus] * (distance / 2)) * distance;
            m.angle[bus] = m.anchor_angle[bus] + change.re, m.level[bus] = m.anchor_level[bus] + change.im;
        });
        loading = anchor_loading + (loading_rate + loading_bend * distance / 2) * distance, step = distance;
    }

  private:
    struct Speeds {  // the sizes of three vectors, and a sum over the first
        double tangent, refinement, curvature, movement;
        friend NP_FUNCTION Speeds merged(Speeds a, Speeds b) {
            return {larger(a.tangent, b.tangent), larger(a.refinement, b.refinement),
                    larger(a.curvature, b.curvature), a.movement + b.movement};
        }
    };

    struct Normal {  // its products with three vectors
        double tangent, curvature, slope, unused = 0;
        friend NP_FUNCTION Normal merged(Normal a, Normal b) {
            return {a.tangent + b.tangent, a.curvature + b.curvature, a.slope + b.slope};
        }
    };

    struct Crossings {  // of the limits that a step is expected to pass
        Least nearest;
        double farthest;
        friend NP_FUNCTION Crossings merged(Crossings a, Crossings b) {
            return {merged(a.nearest, b.nearest), larger(a.farthest, b.farthest)};
        }
    };

    // Near the nose the refinement r lies along b, and is as large. So the refined tangent is b + r + e b, at
    // a loading rate of 1 + e, with the e that leaves r + e b across b.
    NP_FUNCTION double extra_slope() const {
        const auto along_slope = [&](const Phasor* vector) {
            return sum_of(m.buses, [&](long bus) {
                return dot(by_parts(m.slope[bus], {plane_angle_weight, m.magnitude_slope[bus]}), vector[bus]);
            });
        };
        return -along_slope(m.refinement) / (along_slope(m.slope) + loading_scale() * loading_scale());
    }

    NP_FUNCTION Speeds refine_tangent(double extra) const {
        return reduce(m.buses, Speeds{}, [&](long bus) {
            const Phasor change = m.refinement[bus] + m.slope[bus] * extra;
            const Phasor tangent = m.tangent[bus] = m.slope[bus] + change;
            return Speeds{size_at(m, bus, tangent), size_at(m, bus, change),
                          size_at(m, bus, m.curvature[bus]), norm(tangent)};
        });
    }

    // Scales the tangent too. The buses that will collapse show in the curvature long before they show in
    // that.
    NP_FUNCTION Normal find_normal(double rate, double sharpest) const {
        const double scale = sharpest > 0 ? 1 / sharpest : 0, least = sharpest > 0 ? least_weight : 1;
        return reduce(m.buses, Normal{}, [&](long bus) {
            const double sharpness = size_at(m, bus, m.curvature[bus]) * scale;
            const double weight = sharpness * sharpness * sharpness * sharpness + least;
            const Phasor tangent = m.tangent[bus] = m.tangent[bus] * rate;
            const Phasor normal = m.normal[bus] =
                by_parts(tangent, {plane_angle_weight, m.is_free[bus]}) * weight;
            return Normal{dot(normal, tangent), dot(normal, m.curvature[bus]), dot(normal, m.slope[bus])};
        });
    }

    NP_STAGE void propose() {
        const double to_nose = loading_bend < 0 ? -loading_rate / loading_bend : NP_INFINITY;
        const double distance = smaller(smaller(reach, to_nose), largest_bend / bend_size);
        const Crossings crossings = crossings_within(distance);
        const Least first = crossings.nearest;
        if (first.index < 0 && distance == to_nose && is_accurate_at(to_nose)) {
            step = distance, ending = saddle_node;
            return;
        }
        // Where a limit falls on the nose itself, rounding decides which comes first, and may keep changing.
        if (to_nose < corner_step && is_accurate_at(to_nose) && ++steps_on_nose > most_steps_on_nose) {
            step = 0, ending = saddle_node;
            return;
        }
        const bool come_together = crossings.farthest - first.value <= 1e-3 * distance;
        if (first.index >= 0 && cautious && (come_together || rejections >= 4)) {
            const int bus = m.regulator_bus[first.index];
            pinned_regulator = first.index, upwards = level_after(bus, distance) > m.high[bus];
            cut_short(distance, first.value);
            const double from = m.anchor_level[bus];  // which may be past the limit, within the slack
            return pin_level(stepping, pin_limit, bus,
                             upwards ? larger(from, m.high[bus]) : smaller(from, m.low[bus]));
        }
        if (watches_floor && rejections == 0 && land_on_floor(distance)) return;
        move_along(distance);
        begin_correction(stepping, pin_plane);
        switch_segments(false);
    }

    NP_FUNCTION void cut_short(double planned, double distance) {
        move_along(distance);
        step = larger(distance, planned / 2);  // a failure must not shrink the reach to nothing
    }

    NP_FUNCTION bool is_accurate_at(double distance) const {
        const double spread = anchor_error * (anchor_error + distance) + 10 * distance * distance * distance;
        const double error = fabs(loading_bend) * spread + rate_error * anchor_error;
        return distance < nose_distance && error < loading_tolerance;
    }

    NP_FUNCTION double level_after(long bus, double distance) const {
        return m.anchor_level[bus] + (m.tangent[bus].im + m.bend[bus].im * distance / 2) * distance;
    }

    // Where the level's parabola passes a bound in that direction.
    NP_FUNCTION double distance_to(long bus, double bound, bool rising) const {
        const double side = rising ? 1 : -1, rate = side * m.tangent[bus].im, bend = side * m.bend[bus].im;
        const double gap = larger(0, side * (bound - m.anchor_level[bus]));
        const double root = sqrt(larger(0, rate * rate + 2 * bend * gap));
        return rate > 0 ? 2 * gap / (rate + root) : (root - rate) / bend;
    }

    NP_FUNCTION Crossings crossings_within(double distance) const {
        const Crossings none{{NP_INFINITY, -1}, 0};
        return reduce(m.regulators, none, [&](long index) {
            const Regulator at(m, index);
            const double level = level_after(at.bus, distance);
            if (at.excess(level) <= slack) return none;
            const bool rising = level > m.high[at.bus];
            const double way =
                smaller(distance, distance_to(at.bus, rising ? m.high[at.bus] : m.low[at.bus], rising));
            return Crossings{{way, index}, way};
        });
    }

    // Ends the step at the first voltage that is expected to reach its floor, if one is.
    NP_FUNCTION bool land_on_floor(double distance) {
        const Least first = least_of(m.buses, NP_INFINITY, [&](long bus) {
            const bool sinks = m.is_free[bus] != 0 && level_after(bus, distance) < m.floor[bus];
            return sinks ? distance_to(bus, m.floor[bus], false) : NP_INFINITY;
        });
        if (first.index < 0) return false;
        cut_short(distance, first.value);
        pin_level(stepping, pin_floor, first.index, m.floor[first.index]);
        switch_segments(false);
        return true;
    }
};
