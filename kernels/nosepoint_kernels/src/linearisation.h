// The equations about the present state, solved. The controls of controls.py amend the plain equations at
// their few plants and transformers, so that a problem with no controls pays nothing for them.
#pragma once
#include "plants.h"
#include "tap_changers.h"

struct Linearisation {
    const Member& m;
    Jacobian jacobian;
    double balance_angle;  // of the bus whose place in the state k has taken
    double rise = 0;       // the loading less 1

    // Leaves `correction` and `slope`.
    NP_STAGE void solve_at(double loading) {
        rise = loading - 1;
        if (has_controls()) for_moving_taps(m, [](const TapChanger& tap) { tap.move(); });
        assemble(m, jacobian, rise, balance_angle);
        if (has_controls()) linearise_controls();
        jacobian.factorise();
        if (Balance(m).is_shared()) jacobian.solve(m.by_balance, m.by_balance);
        solve(m.correction, m.slope);
    }

    // The same with the last factors, where the problem has no controls.
    NP_STAGE void solve_again() const {
        assemble<true>(m, jacobian, rise, balance_angle);
        solve(m.correction, m.slope);
    }

    // Leaves `curvature` and `refinement`.
    NP_STAGE void differentiate() const {
        differentiate_twice(m, rise);
        if (has_controls()) differentiate_controls();
        solve(m.curvature, m.refinement);
    }

    NP_FUNCTION int orientation() const {
        return jacobian.has_negative_determinant() != (Balance(m).schur() < 0) ? -1 : 1;
    }

    // The left null vector is J^-T times the pinned equation's row, which comes in `multipliers`:
    // either J is all but singular, or that row binds.
    NP_STAGE void find_sensitivities() const {
        Balance(m).amend_for_transposed(m.multipliers);
        jacobian.solve<true>(m.multipliers, m.multipliers);
        const double scale =
            1 / sum_of(m.buses, [&](long bus) { return dot(m.multipliers[bus], m.by_loading[bus]); });
        for_each(m.buses, [&](long bus) {
            m.multipliers[bus] = m.multipliers[bus] * (scale * (1 - m.is_reference[bus]));
        });
        differentiate_by_magnitudes(m, rise);
        if (!has_controls()) return;
        for_each(m.plants, [&](long index) {
            const Plant plant(m, index);
            m.by_magnitude[plant.bus] += m.multipliers[plant.bus].im * m.by_voltage[plant.row];
        });
    }

  private:
    NP_FUNCTION bool has_controls() const { return m.request->has_controls != 0; }

    NP_FUNCTION void solve(Phasor* first, Phasor* second) const {
        jacobian.solve(first, second);
        Balance(m).amend(first), Balance(m).amend(second);
    }

    NP_STAGE void linearise_controls() const {
        const Balance balance(m);
        balance.replace_angle_column();
        for_each(m.plants, [&](long index) {
            const Plant plant(m, index);
            const int bus = plant.bus;
            const double added = balance.added_power(plant.row);
            m.correction[bus].re += added;
            plant.linearise(jacobian, m.injection[bus].re + m.injection_growth[bus] * rise + added);
            const double following = m.following[plant.row] = balance.added_power_slope(plant.row);
            if (balance.is_shared()) m.by_balance[bus] += Phasor{1, m.by_active[plant.row]} * -following;
        });
        for_moving_taps(m, [&](const TapChanger& tap) { tap.linearise(jacobian); });
    }

    NP_STAGE void differentiate_controls() const {
        const Balance balance(m);
        const double rate = balance.is_shared() ? m.slope[balance.bus].re : 0;
        for_each(m.plants, [&](long index) {
            const Plant plant(m, index);
            const double balancing = m.following[plant.row] * rate;
            m.refinement[plant.bus].re += balancing;
            plant.differentiate_twice(balancing);
        });
        for_moving_taps(m, [](const TapChanger& tap) { tap.differentiate_twice(); });
    }
};
