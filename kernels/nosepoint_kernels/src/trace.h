// A whole trace: linearise and correct, and at each anchor predict, until it ends.
#pragma once
#include "corrector.h"
#include "impedances.h"

constexpr double small_correction = 1e-2;
constexpr double stiff_admittance = 3e5;  // beside which single precision would lose a weak branch
constexpr int longest_first_try = 1000;   // in factorisations

struct Outcome {
    Ending ending;
    int factorisations, orientation;
    bool has_started, is_precise;
    double floor_loading, loading_bend;

    NP_FUNCTION bool has_nose() const { return ending == saddle_node || ending == limit_induced; }
};

struct Trace : Corrector {
    NP_STAGE void begin(const Position& guess) {
        for_each(m.buses, [&](long bus) {
            m.angle[bus] = guess.angle[bus], m.level[bus] = m.held_magnitude[bus] = guess.magnitude[bus];
            m.is_free[bus] = m.magnitude_slope[bus] = 1 - m.is_reference[bus];
            m.limit[bus] = m.q_fixed[bus] = m.q_slope[bus] = 0;
            m.normal[bus] = by_parts(m.given_mode[bus], {plane_angle_weight, 1});
        });
        for_each(m.regulators, [&](long index) { Regulator(m, index).begin(guess); });
        if (const Balance balance(m); balance.is_shared()) {
            equations.balance_angle = guess.angle[balance.bus];
            once([&] { m.angle[balance.bus] = *guess.balance; });
        }
        loading = *guess.loading, reach = longest_step, cautious = goal == goal_track;
        watches_floor = m.request->has_floor != 0;
        save_anchor();
        begin_correction(settling, goal == goal_track ? pin_plane : pin_loading);
        if (goal == goal_impedances) record_start(), ending = solved;
    }

    // For one iteration after a small correction, which leaves an error near the product of the two.
    NP_FUNCTION bool may_keep_factors() const {
        return goal == goal_rough_flow && iterations == 1 && last_correction < small_correction &&
               m.request->has_controls == 0;
    }

    NP_FUNCTION void run(int most_factorisations) {
        while (ending == unfinished) {
            if (factorisations >= most_factorisations) return void(ending = stalled);
            if (may_keep_factors())
                equations.solve_again();
            else
                ++factorisations, equations.solve_at(loading);
            correct();
            if (ending == unfinished && phase == anchoring) step_from_here();
        }
    }

    NP_FUNCTION void record_nose(bool with_sensitivities) {
        if (with_sensitivities) {
            const long pinned = ending == limit_induced ? pinned_bus : -1;
            for_each(m.buses, [&](long bus) {
                m.multipliers[bus] = pinned < 0 ? m.normal[bus] : Phasor{0, bus == pinned ? 1.0 : 0.0};
            });
            equations.find_sensitivities();
        }
        if (ending == saddle_node) move_along(step);
        record(m.nose);
        for_each(m.buses,
                 [&](long bus) { m.mode[bus] = by_parts(m.tangent[bus], {1, m.magnitude_slope[bus]}); });
    }
};

NP_FUNCTION bool is_stiff(const Member& m) {
    return largest_of(m.buses, [&](long bus) { return norm(m.self_admittance[bus]); }) >
           stiff_admittance * stiff_admittance;
}

struct Effort {
    bool is_precise;
    int most_factorisations;
};

struct Task {
    Goal goal;
    const Position &guess, &start;
    Effort effort;
    bool with_sensitivities;
};

// Where that does not reach an answer, again in double precision and with exact waypoints.
NP_STAGE Outcome trace(const Member& m, Task task) {
    int spent = 0;
    for (bool is_retry = false;; is_retry = true) {
        const bool is_precise = task.effort.is_precise || is_retry;
        Trace trace{{{{m, task.goal, task.start, {m, {m, is_precise}, 0}, spent, is_retry}}}};
        trace.begin(task.guess);
        const int most = task.effort.most_factorisations;
        trace.run(is_retry || most < longest_first_try ? most : longest_first_try);
        spent = trace.factorisations;
        if (!is_retry && spent < most && (trace.ending == stalled || trace.ending == inaccurate)) continue;
        if (trace.has_nose()) trace.record_nose(task.with_sensitivities);
        return {trace.ending,      spent,      trace.orientation,
                trace.has_started, is_precise, trace.floor_loading,
                trace.loading_bend};
    }
}

// Y is given with every tap changer where it stands.
NP_FUNCTION Effort take_problem(const Member& m) {
    for_each(m.taps, [&](long tap) { m.inverse_ratio[tap] = 1; });
    return {is_stiff(m), int(m.request->most_factorisations)};
}

NP_FUNCTION void solve_problem(const Member& m) {
    const Request request = *m.request;
    const Outcome outcome = trace(m, {Goal(int(request.goal)), m.guess, m.start, take_problem(m), true});
    const double error = outcome.has_started && request.wants_impedances != 0 ? find_impedances(m) : NP_NAN;
    once([&] {
        *m.report = {double(outcome.ending), double(outcome.factorisations), outcome.floor_loading, error,
                     double(outcome.is_precise)};
        if (!outcome.has_started) *m.start.loading = NP_NAN;
    });
}
