// The blocks of the Jacobian's inverse at each bus and link, about the problem's start: see Plan.responses.
#pragma once
#include "trace.h"

// `responses` has a block for each bus and each mutual admittance, and `spare` for each bus and each entry.
NP_FUNCTION void find_responses(const Member& m, Block<double>* responses, Block<double>* spare) {
    take_problem(m);
    Trace trace{{{{m, goal_power_flow, m.start, {m, {m, true}, 0}, 0}}}};
    trace.begin(m.guess);
    trace.equations.solve_at(trace.loading);
    const Factors<Block<double>> z{m, spare, spare + m.buses};
    trace.equations.jacobian.factors<double>().invert_on_pattern(z);

    // With a shared balance, J^-1 = J0^-1 - z w'/(1 + z_e), where w' is that row of J0^-1.
    const Balance balance(m);
    Phasor* const weights = m.multipliers;
    for_each(m.buses, [&](long bus) { weights[bus] = {bus == balance.bus ? -1 / balance.schur() : 0, 0}; });
    if (balance.is_shared()) trace.equations.jacobian.solve<true>(weights, weights);
    const auto amended = [&](Block<double> block, int bus, int other) {
        const Phasor shift = balance.is_shared() ? m.by_balance[bus] : Phasor{};
        return block + block.of(shift * weights[other].re, shift * weights[other].im);
    };
    for_each(m.buses, [&](long row) {
        const int bus = m.row_bus[row];
        responses[bus] = amended(z.pivots[m.step_of[bus]], bus, bus);
        m.for_neighbours(row, [&](Neighbour other) {
            responses[m.buses + other.admittance] = amended(z.entries[other.entry], bus, other.bus);
        });
    });
}
