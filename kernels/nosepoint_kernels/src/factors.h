// Sparse A = LU from a fixed schedule, with no search and no pivoting. L has a unit diagonal.
//
//     D_j = A_jj - sum L_jk U_kj      U_ji = A_ji - sum L_jk U_ki      L_ij = (A_ij - sum L_ik U_kj) D_j^-1
//
// The sums run over earlier pivots k. Each entry is summed in registers and written once. The entries are 2x2
// blocks for the Jacobian, and complex numbers for the admittance matrix. `pivots` ends up holding D^-1.
#pragma once
#include "member.h"

NP_FUNCTION long below(int edge) { return 2L * edge; }
NP_FUNCTION long above(int edge) { return 2L * edge + 1; }

// Calls visit(row, column, entry, admittance) for each entry of Y off the diagonal.
// Its mirror image is entry ^ 1.
template <class M, class Visit>
NP_FUNCTION void for_each_mutual(const Structure& structure, const M& m, Visit visit) {
    for (int link = 0; link < structure.links; ++link) {
        const int early = structure.link_buses[2 * link], late = structure.link_buses[2 * link + 1];
        const int edge = structure.link_edge[link], flipped = structure.link_flipped[link];
        visit(early, late, above(edge), m.mutual_admittance(2 * link + flipped));
        visit(late, early, below(edge), m.mutual_admittance(2 * link + 1 - flipped));
    }
}

template <class Entries>
NP_FUNCTION void clear_fill(const Structure& structure, Entries entries) {
    const decltype(entries(0)) zero{};
    for (int fill = 0; fill < structure.fills; ++fill) {
        entries.set(below(structure.fill_edge[fill]), zero);
        entries.set(above(structure.fill_edge[fill]), zero);
    }
}

template <class Entries>
NP_FUNCTION void factorise(const Structure& structure, Entries pivots, Entries entries) {
    for (int step = 0; step < structure.buses; ++step) {
        auto pivot = pivots(structure.order[step]);
        for (int at = structure.inbound_start[step]; at < structure.inbound_start[step + 1]; ++at) {
            const int edge = structure.inbound_edge[at];
            pivot = minus_product(pivot, entries(below(edge)), entries(above(edge)));
        }
        pivot = inverse(pivot);
        pivots.set(structure.order[step], pivot);
        for (int edge = structure.column_start[step]; edge < structure.column_start[step + 1]; ++edge) {
            auto lower = entries(below(edge)), upper = entries(above(edge));
            for (int term = structure.term_start[edge]; term < structure.term_start[edge + 1]; ++term) {
                const int to_pivot = structure.term_edges[2 * term];
                const int to_later = structure.term_edges[2 * term + 1];
                lower = minus_product(lower, entries(below(to_later)), entries(above(to_pivot)));
                upper = minus_product(upper, entries(below(to_pivot)), entries(above(to_later)));
            }
            entries.set(below(edge), lower * pivot);
            entries.set(above(edge), upper);
        }
    }
}

// A x = b, in place. Where the values are blocks, that is two right-hand sides at once.
template <class Entries, class Values>
NP_FUNCTION void solve(const Structure& structure, Entries pivots, Entries entries, Values values) {
    for (int step = 0; step < structure.buses; ++step) {
        const auto known = values(structure.order[step]);
        for (int edge = structure.column_start[step]; edge < structure.column_start[step + 1]; ++edge) {
            const int bus = structure.edge_bus[edge];
            values.set(bus, minus_product(values(bus), entries(below(edge)), known));
        }
    }
    for (int step = structure.buses - 1; step >= 0; --step) {
        auto sum = values(structure.order[step]);
        for (int edge = structure.column_start[step]; edge < structure.column_start[step + 1]; ++edge)
            sum = minus_product(sum, entries(above(edge)), values(structure.edge_bus[edge]));
        values.set(structure.order[step], pivots(structure.order[step]) * sum);
    }
}

template <class Entries, class Values>
NP_FUNCTION void solve_transposed(const Structure& structure, Entries pivots, Entries entries,
                                  Values values) {
    for (int step = 0; step < structure.buses; ++step) {
        const auto known = transposed(pivots(structure.order[step])) * values(structure.order[step]);
        values.set(structure.order[step], known);
        for (int edge = structure.column_start[step]; edge < structure.column_start[step + 1]; ++edge) {
            const int bus = structure.edge_bus[edge];
            values.set(bus, minus_product(values(bus), transposed(entries(above(edge))), known));
        }
    }
    for (int step = structure.buses - 1; step >= 0; --step) {
        auto sum = values(structure.order[step]);
        for (int edge = structure.column_start[step]; edge < structure.column_start[step + 1]; ++edge)
            sum = minus_product(sum, transposed(entries(below(edge))), values(structure.edge_bus[edge]));
        values.set(structure.order[step], sum);
    }
}

// Takahashi's recurrence: the entries of Z = A^-1 on the factors' pattern, from the last pivot to the first.
//
//     Z_ik = -sum Z_ij L_jk      Z_ki = -D_k^-1 sum U_kj Z_ji      Z_kk = D_k^-1 (1 - sum U_kj Z_jk)
//
// Each finished entry is scattered along the terms that formed it in `factorise`.
template <class Entries, class Number>
NP_FUNCTION void invert_on_pattern(const Structure& structure, Entries pivots, Entries entries,
                                   Entries diagonal, Entries inverted, Number one) {
    const auto subtract = [&](long entry, auto a, auto b) {
        inverted.set(entry, minus_product(inverted(entry), a, b));
    };
    for (long entry = 0; entry < 2L * structure.edges; ++entry) inverted.set(entry, Number{});
    for (int step = structure.buses - 1; step >= 0; --step) {
        const auto pivot = pivots(structure.order[step]);
        auto own = one;
        for (int edge = structure.column_start[step]; edge < structure.column_start[step + 1]; ++edge) {
            const auto lower = inverted(below(edge)), upper = pivot * inverted(above(edge));
            inverted.set(above(edge), upper);
            own = minus_product(own, entries(above(edge)), lower);
            for (int term = structure.term_start[edge]; term < structure.term_start[edge + 1]; ++term) {
                const int to_pivot = structure.term_edges[2 * term];
                const int to_later = structure.term_edges[2 * term + 1];
                subtract(below(to_later), lower, entries(below(to_pivot)));
                subtract(below(to_pivot), upper, entries(below(to_later)));
                subtract(above(to_pivot), entries(above(to_later)), lower);
                subtract(above(to_later), entries(above(to_pivot)), upper);
            }
        }
        own = pivot * own;
        diagonal.set(structure.order[step], own);
        for (int at = structure.inbound_start[step]; at < structure.inbound_start[step + 1]; ++at) {
            const int edge = structure.inbound_edge[at];
            subtract(below(edge), own, entries(below(edge)));
            subtract(above(edge), entries(above(edge)), own);
        }
    }
}
