// The equations of problem.py and their derivatives. With E = V/|V|, I = YV and T_ij = V_i conj(Y_ij E_j):
//
//     dF_i/dangle_j = -j T_ij |V_j| + [i = j] j V_i conj(I_i)
//     dF_i/d|V_j|   = T_ij + [i = j] (E_i conj(I_i) + load_i o zip'(|V_i|))
//
// Where a bus is held, its second column is the plants' j q_slope, and their droop times the column by |V|.
// A reference bus has the identity.
// Every choice is a product with 0 or 1, so that members with different limits and outages run in lock step.
#pragma once
#include "factors.h"

template <class M>
struct BusLoad {
    Complex<typename M::Real> nominal, factor, slope;  // at this loading; zip(|V|); zip'(|V|)

    NP_FUNCTION BusLoad(const M& m, int bus) {
        const auto magnitude = m.magnitude[bus];
        const auto current = m.current_share(bus), impedance = m.impedance_share(bus);
        nominal = m.load(bus) + m.load_growth(bus) * m.rise[0];
        factor = current * (magnitude - 1.0) + impedance * (magnitude * magnitude - 1.0);
        factor.re += 1.0, factor.im += 1.0;
        slope = current + impedance * (magnitude * 2.0);
    }
};

// Fills the Jacobian, and the right-hand sides -F and -dF/dloading.
template <class M>
NP_FUNCTION void assemble(const Structure& structure, const M& m) {
    using Real = typename M::Real;
    using Number = Complex<Real>;
    m.rise[0] = m.loading[0] - 1.0;
    for (int bus = 0; bus < structure.buses; ++bus) {
        m.magnitude[bus] =
            m.magnitude_slope[bus] * m.level[bus] + (1.0 - m.is_free[bus]) * m.held_magnitude[bus];
        m.unit.set(bus, unit_phasor(m.angle[bus]));
        m.current.set(bus, m.self_admittance(bus) * m.unit(bus) * m.magnitude[bus]);
    }
    for_each_mutual(structure, m, [&](int row, int column, long entry, Number admittance) {
        const Number per_magnitude = admittance * m.unit(column);
        m.current.add(row, per_magnitude * m.magnitude[column]);
        const Number term =
            m.unit(row) * conj(per_magnitude) * (m.magnitude[row] * (1.0 - m.is_reference[row]));
        m.factors.set(entry, {times_j(term) * -m.magnitude[column], term * m.magnitude_slope[column]});
    });
    clear_fill(structure, m.factors);
    for (int bus = 0; bus < structure.buses; ++bus) {
        const Real magnitude = m.magnitude[bus], fixed = m.is_reference[bus], solved = 1.0 - fixed;
        const BusLoad<M> load(m, bus);
        const Number own = m.unit(bus) * conj(m.current(bus));
        const Number term = conj(m.self_admittance(bus)) * magnitude;
        Number by_angle = times_j(own - term) * (magnitude * solved);
        Number by_level = (own + term + by_parts(load.nominal, load.slope)) * m.magnitude_slope[bus];
        by_angle.re += fixed, by_level.im += fixed;
        m.pivots.set(bus, {by_angle, by_level});

        Number surplus = m.injection(bus) - own * magnitude - by_parts(load.nominal, load.factor);
        surplus.re += m.injection_growth[bus] * m.rise[0];
        surplus.im += m.q_fixed[bus] - m.q_slope[bus] * m.level[structure.regulated_bus[bus]];
        Number growth = -by_parts(m.load_growth(bus), load.factor);
        growth.re += m.injection_growth[bus];
        m.by_loading.set(bus, growth * -solved);
        m.solutions.set(bus, {surplus * solved, growth * solved});
    }
    for (int plant = 0; plant < structure.plants; ++plant) {
        const int bus = structure.plant_bus[plant];
        reactive_by_level(m, bus, structure.plant_entry[plant]) += m.q_slope[bus];
    }
}

// With b = dx/dloading in `tangent`, leaves in `curvature` the right-hand side -d2F[b, b] of the curve's
// second derivative, and in `residual` dF[b], which would be 0 with exact factors.
//
//     V' = (m' + j m a') E      V'' = (2j m' a' - m a'^2) E
//     S'' = V'' conj(I) + 2 V' conj(I') + V conj(I'')
template <class M>
NP_FUNCTION void differentiate_twice(const Structure& structure, const M& m) {
    using Real = typename M::Real;
    using Number = Complex<Real>;
    const auto current_rates = m.solutions;  // free again by now
    for (int bus = 0; bus < structure.buses; ++bus) {
        const Real turn = m.tangent(bus).re, rise = m.tangent(bus).im * m.magnitude_slope[bus];
        const Real sweep = m.magnitude[bus] * turn;
        m.rate.set(bus, Number{rise, sweep} * m.unit(bus));
        m.second_rate.set(bus, Number{-sweep * turn, rise * turn * 2.0} * m.unit(bus));
        const Number admittance = m.self_admittance(bus);
        current_rates.set(bus, {admittance * m.rate(bus), admittance * m.second_rate(bus)});
    }
    for_each_mutual(structure, m, [&](int row, int column, long, Number admittance) {
        current_rates.columns.add(2L * row, admittance * m.rate(column));
        current_rates.columns.add(2L * row + 1, admittance * m.second_rate(column));
    });
    for (int bus = 0; bus < structure.buses; ++bus) {
        const BusLoad<M> load(m, bus);
        const Real rise = m.tangent(bus).im * m.magnitude_slope[bus], solved = 1.0 - m.is_reference[bus];
        const Number voltage = m.unit(bus) * m.magnitude[bus], current = conj(m.current(bus));
        const Number current_rate = conj(current_rates(bus).first);
        const Number network = m.second_rate(bus) * current + m.rate(bus) * current_rate * (Real{} + 2.0) +
                               voltage * conj(current_rates(bus).second);
        const Number loads =
            by_parts(m.load_growth(bus), load.slope) + by_parts(load.nominal, m.impedance_share(bus)) * rise;
        m.curvature.set(bus, (network + loads * (rise * 2.0)) * -solved);

        Number residual =
            m.rate(bus) * current + voltage * current_rate + by_parts(load.nominal, load.slope) * rise;
        residual.im += m.q_slope[bus] * m.tangent(structure.regulated_bus[bus]).im;
        m.residual.set(bus, residual * solved + m.by_loading(bus));
    }
}

// With the left null vector y in `multipliers`: dloading/d|V_j| = -sum y_i . dF_i/d|V_j|.
template <class M>
NP_FUNCTION void differentiate_by_magnitudes(const Structure& structure, const M& m) {
    for (int bus = 0; bus < structure.buses; ++bus) {
        const BusLoad<M> load(m, bus);
        const auto own = m.unit(bus) * conj(m.current(bus)) + conj(m.self_admittance(bus)) * m.magnitude[bus];
        m.by_magnitude[bus] = -dot(m.multipliers(bus), own + by_parts(load.nominal, load.slope));
    }
    for_each_mutual(structure, m, [&](int row, int column, long, auto admittance) {
        const auto term = m.unit(row) * conj(admittance * m.unit(column)) * m.magnitude[row];
        m.by_magnitude[column] -= dot(m.multipliers(row), term);
    });
}
