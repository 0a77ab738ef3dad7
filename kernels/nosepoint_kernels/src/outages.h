// Outages of one problem, from its intact arrays to a summary each: see outages.py.
//
// An outage that moves the voltages little has a curve beside the intact one, so after its power flow the
// trace takes a shortcut, and climbs from the intact nose. That is kept only if it ends beside that nose, on
// the power flow's half of the curve, and with no plant that has only just come off its limit.
// Any other outage is traced all the way.
#pragma once
#include "compensation.h"
#include "trace.h"

constexpr double mild_change = 0.05, mild_change_at_nose = 0.15;  // in any voltage
constexpr double least_likeness = 0.9;                            // the cosine between the two modes
constexpr double mild_share = 0.05;                               // of the margin, by which the nose may move
constexpr int most_shortcut_factorisations = 12;
constexpr double open_link = 1e-9;
constexpr int outages_worth_standing_factors = 4;

struct Intact {
    const double* problem;
    const Phasor* generation;
    Position nose;  // its loading is NaN where there is no shortcut to take
};

struct Loss {
    double dispatch_scale, growth_scale;
    int terms, buses, plants;
    const double *term, *bus,
        *plant;  // a term is a place among the admittances, and the two parts taken from it

    NP_FUNCTION Phasor admittance(int index) const { return {term[3 * index + 1], term[3 * index + 2]}; }

    NP_FUNCTION Loss() : dispatch_scale(1), growth_scale(1), terms(0), buses(0), plants(0) {}

    NP_FUNCTION Loss(const double* losses, int index) {
        const double* const at = losses + long(losses[index]);
        dispatch_scale = at[0], growth_scale = at[1], terms = at[2], buses = at[3], plants = at[4];
        term = at + 5, bus = term + 3 * terms, plant = bus + buses;
    }
};

struct Summary {
    double ending, factorisations, critical_bus, weakest_bus, loading, growing_load, impedance_margin;
    double governor_room, largest_turn, depth, lowest_voltage, took_shortcut;
};

// A member's results, and its own copy of what an outage changes, follow its work.
NP_FUNCTION void lay_out_for_outages(Member& m, Intact& intact, const int* table, double* given,
                                     double* work) {
    m.lay_out(table, nullptr, nullptr, nullptr);
    m.lay_out(table, given, work + m.sizes.work, work);
    m.lay_out_changeable({work + m.sizes.work + m.sizes.returned, false});
    Cursor next{given, false};
    intact = {next.take(m.sizes.given), next.take<Phasor>(m.buses), Position::at(next, m.buses)};
}

NP_STAGE void take_outage(const Member& m, const Intact& intact, const Loss& loss) {
    double* const given = reinterpret_cast<double*>(m.request);
    for_each(m.sizes.changeable, [&](long item) { given[item] = intact.problem[item]; });
    once([&] {
        for (int index = 0; index < loss.terms; ++index)
            m.self_admittance[long(loss.term[3 * index])] += -loss.admittance(index);
    });
    if (loss.buses + loss.plants == 0) return;
    double* const runs = m.is_source;  // free until the power flow is solved
    for_each(m.buses, [&](long bus) { runs[bus] = 1; });
    for_each(loss.buses, [&](long index) {
        const long bus = loss.bus[index];
        m.is_reference[bus] = 1, m.load[bus] = m.load_growth[bus] = {}, runs[bus] = 0;
    });
    for_each(loss.plants, [&](long index) { runs[long(loss.plant[index])] = 0; });
    const double dispatch_scale = loss.dispatch_scale, growth_scale = loss.growth_scale;
    for_each(m.buses, [&](long bus) {
        const Phasor kept{dispatch_scale * runs[bus], runs[bus]}, generation = intact.generation[bus];
        m.injection[bus] += by_parts(generation, kept) - generation;
        m.injection_growth[bus] *= growth_scale * runs[bus], m.q_share[bus] *= runs[bus];
    });
    if (!Balance(m).is_shared()) return;
    const double ceiling = largest_of(m.plants, [&](long index) {
        const Plant plant(m, index);
        const double share = m.balance_share[plant.row] *= runs[plant.bus];
        return share > 0 ? m.balance_room[plant.row] / share : 0;
    });
    once([&] { m.request->balance_ceiling = ceiling; });
}

NP_FUNCTION double farthest_voltage(const Member& m, const Position& a, const Position& b) {
    return largest_of(m.buses, [&](long bus) {
        return fabs(a.magnitude[bus] - b.magnitude[bus]) * (1 - m.is_reference[bus]);
    });
}

// A plant that comes off its limit can lift the curve again behind a fold, if what it adds to the loading's
// slope is more than that slope. Its own voltage moves at 1 or less, and the slope is `bend` times the way
// back.
NP_FUNCTION bool was_just_released(const Member& m, double bend) {
    const double speed = largest_of(m.buses, [&](long bus) { return size_at(m, bus, m.tangent[bus]); });
    return any_of(m.plants, [&](long index) {
        const int bus = m.plant_bus[index], regulated = m.regulated_bus[bus];
        if (m.start.limit[bus] == 0 || m.limit[bus] == m.start.limit[bus]) return false;
        const double room = fabs(m.level[regulated] - (m.start.limit[bus] < 0 ? m.high : m.low)[regulated]);
        const double way = room * speed / fabs(m.tangent[regulated].im);
        if (m.limit[bus] == 0) return !(-bend * way > fabs(m.by_magnitude[regulated]));
        return !(-bend * way * way >
                 fabs(m.multipliers[bus].im * (m.q_max[bus] - m.q_min[bus])));  // it went right through
    });
}

// `m.guess` is the intact solution, and `m.given_mode` points the way that the intact curve climbs.
NP_STAGE Outcome take_shortcut(const Member& m, const Intact& intact, bool is_precise,
                               int start_orientation) {
    const Position &to = m.shortcut, &nose = intact.nose;
    const double scale = smaller(*nose.loading, 2);  // flows grow with the load
    for_each(m.buses, [&](long bus) {
        to.angle[bus] = nose.angle[bus] + (m.start.angle[bus] - m.guess.angle[bus]) * scale;
        to.magnitude[bus] = nose.magnitude[bus] + (m.start.magnitude[bus] - m.guess.magnitude[bus]) * scale;
        to.reactive[bus] = nose.reactive[bus], to.limit[bus] = nose.limit[bus];
    });
    once([&] {
        *to.loading = *nose.loading, *to.balance = *nose.balance + *m.start.balance - *m.guess.balance;
    });
    const bool may_release = any_of(m.buses, [&](long bus) { return m.start.limit[bus] != 0; });
    Outcome outcome = trace(m, {goal_track, to, to, {is_precise, most_shortcut_factorisations}, may_release});
    if (!outcome.has_nose()) return outcome;
    const auto product = [&](const Phasor* a, const Phasor* b) {
        return sum_of(m.buses, [&](long bus) {
            return dot(by_parts(a[bus], {plane_angle_weight, 1}), b[bus]) * (1 - m.is_reference[bus]);
        });
    };
    const double likeness =
        product(m.mode, m.given_mode) / sqrt(product(m.mode, m.mode) * product(m.given_mode, m.given_mode));
    const bool is_beside =
        likeness * outcome.orientation * start_orientation > least_likeness &&
        farthest_voltage(m, m.nose, nose) < mild_change_at_nose &&
        fabs(*m.nose.loading - *nose.loading) < mild_share * (*nose.loading - *m.start.loading);
    if (!is_beside || (may_release && was_just_released(m, outcome.loading_bend)))
        outcome.ending = unfinished;
    return outcome;
}

NP_FUNCTION int critical_bus(const Member& m) {
    const long by_voltage = least_of(m.buses, 0, [&](long bus) { return -fabs(m.mode[bus].im); }).index;
    return by_voltage >= 0 ? by_voltage
                           : least_of(m.buses, 0, [&](long bus) { return -fabs(m.mode[bus].re); }).index;
}

NP_FUNCTION bool find_impedances_after(const Member& m, const Loss& loss, bool has_standing_factors) {
    if (has_standing_factors && loss.terms == 4) {
        const Square lost{loss.admittance(0), loss.admittance(1), loss.admittance(2), loss.admittance(3)};
        if (compensate_impedances(m, loss.term[0], loss.term[9], lost)) return true;
    }
    return find_impedances(m) < impedance_tolerance * impedance_tolerance;
}

// The least of -|Z_th|^2/|Z_L|^2 over the loads, at the start.
NP_FUNCTION Least weakest_bus(const Member& m) {
    for_each(m.buses, [&](long bus) { m.magnitude[bus] = m.start.magnitude[bus]; });
    return least_of(m.buses, 0, [&](long bus) {
        const BusLoad load(m, bus, 0);
        const Phasor drawn =
            by_parts(load.nominal, load.factor) - m.injection[bus] - Phasor{0, m.start.reactive[bus]};
        const double squared = m.magnitude[bus] * m.magnitude[bus];
        const double ratio = norm(m.impedances[bus]) * norm(drawn) / (squared * squared);
        return norm(load.nominal) > 0 ? -ratio : 0;
    });
}

NP_FUNCTION double governor_room(const Member& m) {
    const Balance balance(m);
    if (!balance.is_shared()) return NP_NAN;
    return sum_of(m.plants, [&](long row) {
        return (m.balance_share[row] > 0 ? m.balance_room[row] : 0) -
               balance.added_power(row, *m.start.balance);
    });
}

// How far the outage moved the angle across any link that is still closed.
NP_FUNCTION double largest_turn(const Member& m) {
    return largest_of(m.buses, [&](long row) {
        const auto moved = [&](int bus) { return m.start.angle[bus] - m.guess.angle[bus]; };
        double turn = 0;
        m.for_neighbours(row, [&](Neighbour other) {
            const bool is_closed = norm(m.mutual_admittance[other.admittance]) > open_link * open_link;
            turn = larger(turn, is_closed ? moved(m.row_bus[row]) - moved(other.bus) : 0);
        });
        return turn;
    });
}

NP_STAGE Summary sum_up_nose(const Member& m, const Loss& loss, bool has_standing_factors) {
    Summary found{};
    const bool has_impedances =
        m.request->wants_impedances != 0 && find_impedances_after(m, loss, has_standing_factors);
    const Least weakest = has_impedances ? weakest_bus(m) : Least{NP_NAN, -1};
    found.weakest_bus = weakest.index, found.impedance_margin = 1 - sqrt(-weakest.value);
    found.loading = *m.nose.loading, found.critical_bus = critical_bus(m);
    found.growing_load = sum_of(m.buses, [&](long bus) { return m.load_growth[bus].re; });
    found.governor_room = governor_room(m), found.largest_turn = largest_turn(m);
    found.depth = sum_of(m.buses, [&](long bus) {
        return m.mode[bus].im * m.mode[bus].im * (m.nose.magnitude[bus] - m.start.magnitude[bus]);
    });
    for_each(loss.buses, [&](long index) { m.start.magnitude[long(loss.bus[index])] = 1; });
    found.lowest_voltage = -largest_of(m.buses, [&](long bus) { return -m.start.magnitude[bus]; });
    return found;
}

NP_STAGE void solve_outage(const Member& m, const Intact& intact, const Loss& loss, bool has_standing_factors,
                           Summary& summary) {
    take_outage(m, intact, loss);
    const Effort effort = take_problem(m);
    const bool may_cut_short = is_finite(*intact.nose.loading);
    const Goal goal = may_cut_short ? goal_rough_flow : Goal(int(m.request->goal));
    Outcome outcome = trace(m, {goal, m.guess, m.start, effort, false});
    int spent = outcome.factorisations;
    const bool is_solved = outcome.has_started;
    if (may_cut_short && is_solved && farthest_voltage(m, m.start, m.guess) < mild_change)
        outcome = take_shortcut(m, intact, effort.is_precise, outcome.orientation),
        spent += outcome.factorisations;
    const bool took_shortcut = may_cut_short && outcome.has_nose();
    if (may_cut_short && is_solved && !took_shortcut)
        outcome = trace(m, {goal_nose, m.start, m.start, effort, false}), spent += outcome.factorisations;
    const Summary found = outcome.has_nose() ? sum_up_nose(m, loss, has_standing_factors) : Summary{};
    once([&] {
        summary = found, summary.ending = outcome.ending, summary.factorisations = spent,
        summary.took_shortcut = took_shortcut;
    });
}

// One team's share of a batch: every `stride`th outage.
NP_FUNCTION void solve_outages(const Member& m, const Intact& intact, const double* losses,
                               Summary* summaries, int first, int stride, int count) {
    take_outage(m, intact, Loss());
    const bool has_standing_factors = m.request->wants_impedances != 0 &&
                                      count >= outages_worth_standing_factors * stride &&
                                      keep_standing_impedances(m);
    for (long index = first; index < count; index += stride)
        solve_outage(m, intact, Loss(losses, index), has_standing_factors, summaries[index]);
}
