// The shared balance: see controls.py. Its unknown k stands in the place of one bus's angle.
//
// Every plant follows k, so that column is dense. The factors are those of J0, in which that bus alone covers
// k, and the rest is a correction of rank one. With e that place, J = J0 + u e' and z = J0^-1 u:
//
//     J^-1 b = x - z x_e/(1 + z_e),  where x = J0^-1 b        det J = (1 + z_e) det J0
#pragma once
#include "factors.h"

template <class M>
struct Balance {
    const Structure& structure;
    const M& m;
    int bus;

    NP_FUNCTION Balance(const Structure& structure, const M& m)
        : structure(structure), m(m), bus(m.has_controls[0] != 0 ? int(m.balance_bus[0]) : -1) {}

    NP_FUNCTION bool is_shared() const { return bus >= 0; }

    // Puts k in the place of the angle, or back again.
    NP_FUNCTION void swap(typename M::RealArray angle, typename M::RealArray balance) const {
        if (!is_shared()) return;
        const double other = angle[bus];
        angle[bus] = balance[0], balance[0] = other;
    }

    NP_FUNCTION double added_power(int row) const {
        if (!is_shared()) return 0;
        const double k = m.angle[bus], share = m.balance_share[row];
        return smaller(k * share, m.balance_room[row]) + larger(0, k - m.balance_ceiling[0]) * share;
    }

    NP_FUNCTION double added_power_slope(int row) const {
        if (!is_shared()) return 0;
        const double k = m.angle[bus], share = m.balance_share[row];
        return k * share < m.balance_room[row] || k >= m.balance_ceiling[0] ? share : 0;
    }

    // Makes the Jacobian J0, and starts u.
    NP_FUNCTION void replace_angle_column() const {
        if (!is_shared()) return;
        const int step = structure.step_of[bus];
        for (int edge = structure.column_start[step]; edge < structure.column_start[step + 1]; ++edge)
            m.factors.columns.set(2 * below(edge), {});
        for (int at = structure.inbound_start[step]; at < structure.inbound_start[step + 1]; ++at)
            m.factors.columns.set(2 * above(structure.inbound_edge[at]), {});
        m.pivots.columns.set(2L * bus, {1, 0});
        m.by_balance.set(bus, {-1, 0});
    }

    // Notes the two numbers by which z is to be taken from two solutions, given their parts at the bus.
    NP_FUNCTION void weigh(Phasor first, Phasor second) const {
        m.balance_weights.set(0, Phasor{first.re, second.re} / schur());
    }

    NP_FUNCTION double schur() const { return is_shared() ? 1 + m.by_balance(bus).re : 1; }

    // J' y = g is J0' y = g - e (z . g)/(1 + z_e).
    NP_FUNCTION void amend_for_transposed(typename M::ComplexArray side) const {
        if (!is_shared()) return;
        double sum = 0;
        for (int other = 0; other < structure.buses; ++other) sum += dot(m.by_balance(other), side(other));
        side.add(bus, {-sum / schur(), 0});
    }
};
