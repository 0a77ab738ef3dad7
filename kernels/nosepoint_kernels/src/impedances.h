// Z_ii, the diagonal of the inverse of Y over the buses that are not sources. A source gets the identity's
// row and column, so the pattern is the Jacobian's, and the work reuses its memory.
#pragma once
#include "factors.h"
#include "member.h"

constexpr double impedance_tolerance = 1e-8;

NP_FUNCTION Factors<Phasor> admittance_factors(const Member& m) {
    return {m, static_cast<Phasor*>(m.pivots), static_cast<Phasor*>(m.entries)};
}

// 1 where the voltage is held at the start.
NP_FUNCTION double source_at(const Member& m, long bus) {
    return (m.q_share[bus] > 0) & (m.start.limit[bus] == 0) ? 1 : m.is_reference[bus];
}

// Returns the squared error of the diagonal of YZ, which shows whether the fixed pivots held.
NP_STAGE double find_impedances(const Member& m) {
    const Factors<Phasor> y = admittance_factors(m);
    const Factors<Phasor> z{m, y.pivots + m.buses, y.entries + 2L * m.edges};
    const auto own = [&](int bus) { return m.is_source[bus] != 0 ? Phasor{1, 0} : m.self_admittance[bus]; };
    const auto mutual = [&](int bus, Neighbour other) {
        return m.mutual_admittance[other.admittance] *
               ((1 - m.is_source[bus]) * (1 - m.is_source[other.bus]));
    };
    for_each(m.buses, [&](long bus) { m.is_source[bus] = source_at(m, bus); });
    y.clear();
    for_each(m.buses, [&](long row) {
        const int bus = m.row_bus[row];
        y.pivots[m.step_of[bus]] = own(bus);
        m.for_neighbours(row, [&](Neighbour other) { y.entries[other.entry] = mutual(bus, other); });
    });
    y.factorise();
    y.invert_on_pattern(z);
    return sum_of(m.buses, [&](long row) {
        const int bus = m.row_bus[row];
        const Phasor impedance = z.pivots[m.step_of[bus]];
        Phasor error = own(bus) * impedance - Phasor{1, 0};
        m.for_neighbours(row,
                         [&](Neighbour other) { error += mutual(bus, other) * z.entries[other.entry ^ 1]; });
        m.impedances[bus] = impedance * (1 - m.is_source[bus]);
        return norm(error);
    });
}
