// Reactive limits as a chain of segments, as in reference/regulators.py. As a bus's level w rises it passes
//
//     all plants at q_max    w = |V| <= set point
//     held                   w = -u, in one segment for each set of plants that are inside their limits
//     all plants at q_min    w = |V| >= set point
//
// With these signs the Jacobian's determinant keeps its sign across a limit, unless the curve folds there.
#pragma once
#include "member.h"

struct Regulator {
    const Member& m;
    int bus, first_plant, end_plant;

    NP_FUNCTION Regulator(const Member& m, int index)
        : m(m),
          bus(m.regulator_bus[index]),
          first_plant(m.plant_start[index]),
          end_plant(m.plant_start[index + 1]) {}

    // Takes the segment that the plants' given limits and outputs suggest.
    NP_FUNCTION void begin(const Position& guess) const {
        double shares = 0, setpoints = 0, droops = 0, output = 0;
        bool at_most = true, at_least = true;
        for_each_plant([&](int plant) {
            shares += m.q_share[plant], setpoints += m.q_share[plant] * m.setpoint[plant];
            output += guess.reactive[plant];
            at_most = at_most && guess.limit[plant] > 0 && is_finite(m.q_max[plant]);
            at_least = at_least && guess.limit[plant] < 0 && is_finite(m.q_min[plant]);
        });
        m.low[bus] = -NP_INFINITY, m.high[bus] = NP_INFINITY, m.held_droop[bus] = 0;
        if (shares == 0) return;
        if (m.request->has_controls != 0)
            for (int at = first_plant; at < end_plant; ++at)
                droops += m.q_share[m.plant_bus[at]] * m.q_share[m.plant_bus[at]] * m.droop[m.plant_row[at]];
        m.held_magnitude[bus] = setpoints / shares, m.held_droop[bus] = droops / shares;
        if (at_most || at_least) return void(exhaust(at_least));
        enter(-output / shares, true);
        if (m.is_free[bus] != 0) cross(false);
    }

    // Enters the next segment, with the level at its near end.
    NP_FUNCTION void cross(bool upwards) const {
        const double end = upwards ? m.high[bus] : m.low[bus];
        enter(m.is_free[bus] == 0 ? end : upwards ? -NP_INFINITY : NP_INFINITY, upwards);
    }

    NP_FUNCTION double excess(double level) const { return larger(m.low[bus] - level, level - m.high[bus]); }

    NP_FUNCTION void set_segment(bool is_free, double low, double high) const {
        m.is_free[bus] = is_free, m.low[bus] = low, m.high[bus] = high;
        m.magnitude_slope[bus] = is_free ? 1 : m.held_droop[bus];
        for_each_plant([&](int plant) {
            const bool at_most = is_free ? !is_finite(low) : level_at(m.q_max, plant) >= high;
            const bool at_least = is_free ? is_finite(low) : level_at(m.q_min, plant) <= low;
            m.limit[plant] = at_most ? 1 : at_least ? -1 : 0;
            m.q_fixed[plant] = at_most ? m.q_max[plant] : at_least ? m.q_min[plant] : 0;
            m.q_slope[plant] = at_most || at_least ? 0 : m.q_share[plant];
        });
    }

  private:
    template <class Visit>
    NP_FUNCTION void for_each_plant(Visit visit) const {
        for (int at = first_plant; at < end_plant; ++at)
            if (m.q_share[m.plant_bus[at]] > 0) visit(m.plant_bus[at]);
    }

    NP_FUNCTION double level_at(const double* output, int plant) const {
        return -output[plant] / m.q_share[plant];
    }

    // Returns the voltage at which the last plant reaches its limit.
    NP_FUNCTION double exhaust(bool upwards) const {
        double last = upwards ? -NP_INFINITY : NP_INFINITY;
        for_each_plant([&](int plant) {
            last = upwards ? larger(last, level_at(m.q_min, plant)) : smaller(last, level_at(m.q_max, plant));
        });
        const double voltage = m.held_magnitude[bus] + m.held_droop[bus] * last;
        set_segment(true, upwards ? voltage : -NP_INFINITY, upwards ? NP_INFINITY : voltage);
        return voltage;
    }

    // The first segment on that side of a held level. Places are levels, measured in the direction of travel.
    NP_FUNCTION void enter(double level, bool upwards) const {
        const double side = upwards ? 1 : -1;
        const auto joins = [&](int plant) { return side * level_at(upwards ? m.q_max : m.q_min, plant); };
        const auto leaves = [&](int plant) { return side * level_at(upwards ? m.q_min : m.q_max, plant); };
        double place = side * level, first_joining = NP_INFINITY;
        for_each_plant([&](int plant) {
            if (leaves(plant) > place) first_joining = smaller(first_joining, joins(plant));
        });
        if (first_joining == NP_INFINITY) {
            m.level[bus] = exhaust(upwards);
            return;
        }
        place = larger(place, first_joining);
        double behind = -NP_INFINITY, ahead = NP_INFINITY;
        const auto narrow = [&](double end) {
            end <= place ? behind = larger(behind, end) : ahead = smaller(ahead, end);
        };
        for_each_plant([&](int plant) { narrow(joins(plant)), narrow(leaves(plant)); });
        m.level[bus] = side * place;
        set_segment(false, upwards ? behind : -ahead, upwards ? ahead : -behind);
    }
};
