// The equations of problem.py and their derivatives. With I = YV and S_ij = V_i conj(Y_ij V_j):
//
//     dF_i/dangle_j = -j S_ij + [i = j] j V_i conj(I_i)
//     dF_i/d|V_j|   = (S_ij + [i = j] V_i conj(I_i))/|V_j| + [i = j] load_i o zip'(|V_i|)
//
// Where a bus is held, its second column is the plants' j q_slope, and their droop times the column by |V|.
// A reference bus has the identity. Every choice is a product with 0 or 1, so that buses run in vector lanes.
#pragma once
#include "balance.h"
#include "jacobian.h"

struct BusLoad {
    Phasor nominal, factor, slope;  // at this loading; zip(|V|); zip'(|V|)

    NP_FUNCTION BusLoad(const Member& m, long bus, double rise) {
        const double magnitude = m.magnitude[bus];
        const Phasor current = m.current_share[bus], impedance = m.impedance_share[bus];
        nominal = m.load[bus] + m.load_growth[bus] * rise;
        factor = Phasor{1, 1} + current * (magnitude - 1) + impedance * (magnitude * magnitude - 1);
        slope = current + impedance * (magnitude * 2);
    }
};

NP_FUNCTION double magnitude_at(const Member& m, long bus) {
    return m.magnitude_slope[bus] * m.level[bus] + (1 - m.is_free[bus]) * m.held_magnitude[bus];
}

NP_FUNCTION double output_at(const Member& m, long bus) {
    return m.q_fixed[bus] - m.q_slope[bus] * m.level[m.regulated_bus[bus]];
}

// Fills the Jacobian, and the right-hand sides of the correction and the slope. `rise` is the loading less 1.
// With `KeepsFactors`, the last Jacobian stays as it was factorised.
template <bool KeepsFactors = false>
NP_STAGE void assemble(const Member& m, Jacobian jacobian, double rise, double balance_angle) {
    const long balance_bus = Balance(m).bus;
    for_each(m.buses, [&](long bus) {
        const double magnitude = m.magnitude[bus] = magnitude_at(m, bus), angle = m.angle[bus];
        m.voltage[bus] = unit_phasor(bus == balance_bus ? balance_angle : angle) * magnitude;
        m.column_scale[bus] = {bus == balance_bus ? 0.0 : -1.0, m.magnitude_slope[bus] / magnitude};
    });
    jacobian.with_factors([&](auto f) {
        if (!KeepsFactors) f.clear();
        for_each(m.buses, [&](long row) {
            const int bus = m.row_bus[row];
            const Phasor voltage = m.voltage[bus] * (1 - m.is_reference[bus]);
            Phasor current{};
            m.for_neighbours(row, [&](Neighbour other) {
                const Phasor term = m.mutual_admittance[other.admittance] * m.voltage[other.bus];
                const Phasor power = voltage * conj(term), scale = m.column_scale[other.bus];
                if (!KeepsFactors)
                    f.entries[other.entry] = f.entries->of(times_j(power) * scale.re, power * scale.im);
                current += term;
            });
            m.current[bus] = current;
        });
    });
    for_each(m.buses, [&](long bus) {
        const double fixed = m.is_reference[bus], solved = 1 - fixed;
        const BusLoad load(m, bus, rise);
        const Phasor voltage = m.voltage[bus], mutual = voltage * conj(m.current[bus]);
        const Phasor own = conj(m.self_admittance[bus]) * norm(voltage);
        m.current[bus] += m.self_admittance[bus] * voltage;
        m.by_angle[bus] = times_j(mutual) * solved + Phasor{fixed, 0};
        m.by_level[bus] = (mutual + own * 2) * m.column_scale[bus].im + Phasor{0, fixed} +
                          by_parts(load.nominal, load.slope) * m.magnitude_slope[bus];
        const Phasor supply = m.injection[bus] + Phasor{m.injection_growth[bus] * rise, 0};
        const Phasor growth = Phasor{m.injection_growth[bus], 0} - by_parts(m.load_growth[bus], load.factor);
        m.correction[bus] = (supply - mutual - own - by_parts(load.nominal, load.factor)) * solved;
        m.slope[bus] = growth * solved, m.by_loading[bus] = growth * -solved;
    });
    for_each(m.plants, [&](long plant) {
        const int bus = m.plant_bus[plant];
        m.correction[bus].im += output_at(m, bus);
        if (!KeepsFactors) jacobian.add_by_level(bus, m.plant_entry[plant], {0, m.q_slope[bus]});
    });
}

// With b = dx/dloading in `slope`, leaves in `curvature` the right-hand side -d2F[b, b] of the curve's second
// derivative, and in `refinement` -dF[b], which would be 0 with exact factors.
//
//     V' = (m'/m + j a') V      V'' = (2j a' m'/m - a'^2) V
//     S'' = V'' conj(I) + 2 V' conj(I') + V conj(I'')
NP_STAGE void differentiate_twice(const Member& m, double rise) {
    for_each(m.buses, [&](long bus) {
        const Phasor change = by_parts(m.slope[bus], m.column_scale[bus]);
        const double turn = -change.re, swell = change.im;
        m.rate[bus] = Phasor{swell, turn} * m.voltage[bus];
        m.second_rate[bus] = Phasor{-turn * turn, 2 * swell * turn} * m.voltage[bus];
    });
    for_each(m.buses, [&](long row) {
        Phasor first{}, second{};
        m.for_neighbours(row, [&](Neighbour other) {
            const Phasor admittance = m.mutual_admittance[other.admittance];
            first += admittance * m.rate[other.bus], second += admittance * m.second_rate[other.bus];
        });
        m.refinement[m.row_bus[row]] = first, m.curvature[m.row_bus[row]] = second;
    });
    for_each(m.buses, [&](long bus) {
        const BusLoad load(m, bus, rise);
        const double swell = m.slope[bus].im * m.magnitude_slope[bus], solved = 1 - m.is_reference[bus];
        const Phasor voltage = m.voltage[bus], rate = m.rate[bus], second_rate = m.second_rate[bus];
        const Phasor current = conj(m.current[bus]), admittance = m.self_admittance[bus];
        const Phasor current_rate = conj(m.refinement[bus] + admittance * rate);
        const Phasor current_bend = conj(m.curvature[bus] + admittance * second_rate);
        const Phasor network = second_rate * current + rate * current_rate * 2 + voltage * current_bend;
        const Phasor loads =
            by_parts(m.load_growth[bus], load.slope) + by_parts(load.nominal, m.impedance_share[bus]) * swell;
        m.curvature[bus] = (network + loads * (swell * 2)) * -solved;
        const Phasor change =
            rate * current + voltage * current_rate + by_parts(load.nominal, load.slope) * swell;
        m.refinement[bus] = change * -solved - m.by_loading[bus];
    });
    for_each(m.plants, [&](long plant) {
        const int bus = m.plant_bus[plant];
        m.refinement[bus].im -= m.q_slope[bus] * m.slope[m.regulated_bus[bus]].im;
    });
}

// With the left null vector y in `multipliers`: dloading/d|V_j| = -sum y_i . dF_i/d|V_j|.
NP_FUNCTION void differentiate_by_magnitudes(const Member& m, double rise) {
    for_each(m.buses, [&](long row) {
        const int bus = m.row_bus[row];
        const BusLoad load(m, bus, rise);
        const auto weighted = [&](int other) { return conj(m.multipliers[other]) * m.voltage[other]; };
        Phasor sum = weighted(bus) * conj(m.self_admittance[bus]);
        m.for_neighbours(row, [&](Neighbour other) {
            sum += weighted(other.bus) * conj(m.mutual_admittance[other.admittance ^ 1]);
        });
        const double network = dot(sum, m.voltage[bus]) + dot(weighted(bus), m.current[bus]);
        m.by_magnitude[bus] =
            -network / m.magnitude[bus] - dot(m.multipliers[bus], by_parts(load.nominal, load.slope));
    });
}
