// The impedances after a branch's outage, from the intact Y's factors. Opening the branch takes a 2x2 block B
// from Y at its ends e, so while the sources stay the same
//
//     Z' = Z + Z[:, e] G Z[e, :]        G = (1 - B Z[e, e])^-1 B
//
// Two or four solves then take the place of a factorisation and an inversion.
#pragma once
#include "impedances.h"

constexpr double least_compensation_determinant = 1e-4;  // near a bridge, rounding would show

struct Square {
    Phasor a, b, c, d;  // by rows

    NP_FUNCTION Square operator*(Square y) const {
        return {a * y.a + b * y.c, a * y.b + b * y.d, c * y.a + d * y.c, c * y.b + d * y.d};
    }
};

NP_FUNCTION Factors<Phasor> standing_factors(const Member& m) {
    return {m, m.standing_pivots, m.standing_entries};
}

// Of the problem as it is given. False if the fixed pivots did not hold.
NP_STAGE bool keep_standing_impedances(const Member& m) {
    for_each(m.buses, [&](long bus) { m.start.limit[bus] = m.guess.limit[bus]; });
    const bool held = find_impedances(m) < impedance_tolerance * impedance_tolerance;
    const Factors<Phasor> y = admittance_factors(m);
    for_each(2 * m.edges, [&](long entry) { m.standing_entries[entry] = y.entries[entry]; });
    for_each(m.buses, [&](long bus) {
        m.standing_pivots[bus] = y.pivots[bus], m.standing_impedances[bus] = m.impedances[bus];
        m.standing_sources[bus] = m.is_source[bus];
    });
    return held;
}

// False where it does not apply.
NP_STAGE bool compensate_impedances(const Member& m, long from, long to, Square lost) {
    if (any_of(m.buses, [&](long bus) { return source_at(m, bus) != m.standing_sources[bus]; })) return false;
    Phasor *const from_column = m.correction, *const to_column = m.slope;  // by step, in spent arrays
    const bool is_symmetric = !any_of(m.links, [&](long link) {            // as it is with no phase shifter
        return norm(m.mutual_admittance[2 * link] - m.mutual_admittance[2 * link + 1]) != 0;
    }) && norm(lost.b - lost.c) == 0;
    Phasor *const from_row = is_symmetric ? from_column : m.by_angle, *const to_row = is_symmetric
                                                                                          ? to_column
                                                                                          : m.by_level;
    const long first = m.step_of[from], second = m.step_of[to];
    for_each(m.buses, [&](long step) {  // a source's voltage does not move
        from_column[step] = from_row[step] = {step == first ? 1 - m.standing_sources[from] : 0, 0};
        to_column[step] = to_row[step] = {step == second ? 1 - m.standing_sources[to] : 0, 0};
    });
    const Factors<Phasor> y = standing_factors(m);
    y.solve<false>(from_column), y.solve<false>(to_column);
    if (!is_symmetric) y.solve<true>(from_row), y.solve<true>(to_row);

    const Square p =
        lost * Square{from_column[first], to_column[first], from_column[second], to_column[second]};
    const Phasor one{1, 0}, determinant = (one - p.a) * (one - p.d) - p.b * p.c;
    if (!(magnitude(determinant) > least_compensation_determinant)) return false;
    const Square g = Square{one - p.d, p.b, p.c, one - p.a} * lost;
    const Phasor scale = inverse(determinant);
    for_each(m.buses, [&](long bus) {
        const long at = m.step_of[bus];
        const Phasor change = from_column[at] * (g.a * from_row[at] + g.b * to_row[at]) +
                              to_column[at] * (g.c * from_row[at] + g.d * to_row[at]);
        m.impedances[bus] = m.standing_impedances[bus] + change * scale;
    });
    return true;
}
