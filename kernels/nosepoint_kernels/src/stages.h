// The stages of a trace, which a batch runs in lock step:
//
//     begin
//     form_equations, solve_equations, correct, curve, predict      again and again, until all have finished
//     look_back, find_impedances, report
//
// Arithmetic is done for a whole vector of members at once. Choices and controls are each member's own, and
// are reached through `each`, which calls its argument for every member of the vector.
#pragma once
#include "controls.h"
#include "corrector.h"
#include "equations.h"
#include "impedances.h"
#include "packed.h"

template <class M>
NP_FUNCTION void begin(const Structure& structure, const M& m, Control& control, const double* given) {
    if (given != &m.goal[0])  // a single member's problem may be written in place
        for (long item = 0; item < m.given; ++item) m.goal[item] = given[item];
    m.ending[0] = unfinished, m.factorisations[0] = 0;
    m.floor_loading[0] = m.start_loading[0] = m.impedance_error[0] = NP_NAN;
    control = {};
    for (int bus = 0; bus < structure.buses; ++bus) {
        m.level[bus] = m.held_magnitude[bus] = m.magnitude[bus];
        m.is_free[bus] = m.magnitude_slope[bus] = 1 - m.is_reference[bus];
        m.low[bus] = -NP_INFINITY, m.high[bus] = NP_INFINITY;
        m.q_fixed[bus] = m.q_slope[bus] = m.is_source[bus] = m.held_droop[bus] = 0;
        m.tangent.set(bus, {}), m.normal.set(bus, by_parts(m.mode(bus), {plane_angle_weight, 1}));
        if (!(m.q_share[bus] > 0)) m.limit[bus] = 0;
        control.watches_floor |= is_finite(m.floor[bus]);
    }
    begin_controls(structure, m);
    const Corrector<M> tracer{{{structure, m, control}}};
    for (int index = 0; index < structure.regulators; ++index) tracer.regulator(index).begin();
    tracer.save_anchor();
    control.plane_scale = 1, control.reach = longest_step, control.cautious = m.goal[0] == goal_track;
    tracer.begin_correction(settling, m.goal[0] == goal_track ? pin_plane : pin_loading);
    if (m.goal[0] == goal_impedances) tracer.record_start(), tracer.finish(solved);
}

template <class M, class Each>
NP_FUNCTION void form_equations(const Structure& structure, const M& m, bool controlled, Each each) {
    if (controlled) each([&](const auto& one) { before_assembly(structure, one); });
    assemble(structure, m);
    if (controlled) each([&](const auto& one) { after_assembly(structure, one); });
}

template <class M, class Each>
NP_FUNCTION void solve_equations(const Structure& structure, const M& m, bool balanced, Each each) {
    factorise(structure, packed(m.pivots), packed(m.factors));
    solve(structure, packed(m.pivots), packed(m.factors), packed(m.solutions));
    if (!balanced) return;
    solve(structure, m.pivots, m.factors, m.by_balance);
    each([&](const auto& one) {
        const Balance balance(structure, one);
        if (balance.is_shared())
            balance.weigh(one.solutions(balance.bus).first, one.solutions(balance.bus).second);
    });
    const auto weights = m.balance_weights(0);
    for (int bus = 0; bus < structure.buses; ++bus) {
        m.solutions.columns.add(2L * bus, m.by_balance(bus) * -weights.re);
        m.solutions.columns.add(2L * bus + 1, m.by_balance(bus) * -weights.im);
    }
}

template <class M>
NP_FUNCTION void correct(const Structure& structure, const M& m, Control& control) {
    if (control.phase != finished) Corrector<M>{{{structure, m, control}}}.correct();
}

template <class M, class Each>
NP_FUNCTION void curve(const Structure& structure, const M& m, bool controlled, bool balanced, Each each) {
    if (balanced) each([&](const auto& one) { before_differentiation(structure, one); });
    differentiate_twice(structure, m);
    if (controlled) each([&](const auto& one) { after_differentiation(structure, one); });
    solve(structure, m.pivots, m.factors, m.curvature);
    if (!balanced) return;
    each([&](const auto& one) {
        const Balance balance(structure, one);
        if (balance.is_shared()) balance.weigh(one.curvature(balance.bus), {});
    });
    const auto weight = m.balance_weights(0).re;
    for (int bus = 0; bus < structure.buses; ++bus) m.curvature.add(bus, m.by_balance(bus) * -weight);
}

template <class M>
NP_FUNCTION void predict(const Structure& structure, const M& m, Control& control) {
    if (control.phase == anchoring) Predictor<M>{{structure, m, control}}.step_from_here();
}

template <class M>
NP_FUNCTION bool has_nose(const M& m) {
    return m.ending[0] == saddle_node || m.ending[0] == limit_induced;
}

// The left null vector is J^-T times the pinned equation's row:
// either J is all but singular, or that row binds.
template <class M>
NP_FUNCTION void aim(const Structure& structure, const M& m, Control& control) {
    for (int bus = 0; bus < structure.buses; ++bus)
        m.multipliers.set(bus, m.ending[0] == saddle_node ? m.normal(bus) : Phasor{});
    if (m.ending[0] == limit_induced) m.multipliers.set(control.pinned_bus, {0, 1});
    Balance<M>(structure, m).amend_for_transposed(m.multipliers);
}

template <class M>
NP_FUNCTION void look_back(const Structure& structure, const M& m) {
    solve_transposed(structure, m.pivots, m.factors, m.multipliers);
    typename M::Real scale{};
    for (int bus = 0; bus < structure.buses; ++bus) scale += dot(m.multipliers(bus), m.by_loading(bus));
    scale = 1.0 / scale;
    for (int bus = 0; bus < structure.buses; ++bus)
        m.multipliers.set(bus, m.multipliers(bus) * (scale * (1.0 - m.is_reference[bus])));
    differentiate_by_magnitudes(structure, m);
}

template <class M>
NP_FUNCTION void report(const Structure& structure, const M& m, Control& control, double* returned) {
    const Corrector<M> tracer{{{structure, m, control}}};
    if (m.ending[0] == saddle_node) tracer.move_along(control.step);
    if (has_nose(m)) {
        add_plants_by_magnitude(structure, m);
        for (int bus = 0; bus < structure.buses; ++bus) {
            m.magnitude[bus] = tracer.magnitude_at(bus), m.reactive[bus] = tracer.reactive_at(bus);
            m.mode.set(bus, by_parts(m.tangent(bus), {1, m.magnitude_slope[bus]}));
        }
    }
    const Balance<M> balance(structure, m);
    m.start_balance[0] = m.balance[0];
    balance.swap(m.start_angle, m.start_balance), balance.swap(m.angle, m.balance);
    for (long item = m.returned_from; item < m.returned_to; ++item)
        returned[item - m.returned_from] = m.goal[item];
}

// What a caller allocates for each member, as `Sizes` in compiled/packing.py.
NP_FUNCTION void measure(const Structure& structure, double* any_memory, long long* sizes) {
    const Member<double, 0> m(structure, any_memory);
    sizes[0] = m.given, sizes[1] = m.returned_to - m.returned_from;
    sizes[2] = m.size, sizes[3] = sizeof(Control);
}
