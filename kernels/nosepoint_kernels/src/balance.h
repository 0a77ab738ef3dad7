// The shared balance: see controls.py. Its unknown k stands in the place of one bus's angle.
//
// Every plant follows k, so that column is dense. The factors are those of J0, in which that bus alone covers
// k, and the rest is a correction of rank one. With e that place, J = J0 + u e' and z = J0^-1 u:
//
//     J^-1 b = x - z x_e/(1 + z_e),  where x = J0^-1 b        det J = (1 + z_e) det J0
#pragma once
#include "member.h"
#include "team.h"

struct Balance {
    const Member& m;
    int bus;

    NP_FUNCTION explicit Balance(const Member& m) : m(m), bus(int(m.request->balance_bus)) {}

    NP_FUNCTION bool is_shared() const { return bus >= 0; }

    NP_FUNCTION double added_power(int row, double k) const {
        const double share = m.balance_share[row];
        return smaller(k * share, m.balance_room[row]) + larger(0, k - m.request->balance_ceiling) * share;
    }

    NP_FUNCTION double added_power(int row) const { return is_shared() ? added_power(row, m.angle[bus]) : 0; }

    NP_FUNCTION double added_power_slope(int row) const {
        if (!is_shared()) return 0;
        const double k = m.angle[bus], share = m.balance_share[row];
        return k * share < m.balance_room[row] || k >= m.request->balance_ceiling ? share : 0;
    }

    // Makes the Jacobian J0, and starts u. Off the diagonal, that column was assembled as zero.
    NP_FUNCTION void replace_angle_column() const {
        if (!is_shared()) return;
        for_each(m.buses, [&](long other) { m.by_balance[other] = {other == bus ? -1.0 : 0.0, 0}; });
        once([&] { m.by_angle[bus] = {1, 0}; });
    }

    NP_FUNCTION double schur() const { return is_shared() ? 1 + m.by_balance[bus].re : 1; }

    // From J0^-1 b to J^-1 b.
    NP_FUNCTION void amend(Phasor* solution) const {
        if (!is_shared()) return;
        const double weight = -solution[bus].re / schur();
        for_each(m.buses, [&](long other) { solution[other] += m.by_balance[other] * weight; });
    }

    // J' y = g is J0' y = g - e (z . g)/(1 + z_e).
    NP_FUNCTION void amend_for_transposed(Phasor* side) const {
        if (!is_shared()) return;
        const double sum = sum_of(m.buses, [&](long other) { return dot(m.by_balance[other], side[other]); });
        once([&] { side[bus].re -= sum / schur(); });
    }
};
