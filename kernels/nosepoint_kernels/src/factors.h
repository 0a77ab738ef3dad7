// Sparse A = (D + L) D^-1 (D + U) from a fixed schedule, with no search and no pivoting. At each step k
//
//     A_ij -= L_ik D_k^-1 U_kj      for every i and j in its column
//
// The entries are 2x2 blocks for the Jacobian, and complex numbers for the admittance matrix.
// Vectors are indexed by step, and `pivots` ends up holding D^-1.
#pragma once
#include "edge.h"
#include "structure.h"
#include "team.h"

template <class Entry>
struct Factors {
    using Pair = Edge<Entry>;
    const Structure& s;
    Entry *pivots, *entries;

    NP_FUNCTION void clear() const {
        for_each(s.edges, [*this](long edge) { Pair{}.put(entries, edge); });
    }

    NP_STAGE void factorise() const {
        const auto update = [*this](long step, long edge, int rank) {
            const Entry lower = entries[below(edge)] * pivots[step], upper = entries[above(edge)];
            const Pair scaled = Pair::of(lower, pivots[step] * upper);
            if (rank == 0) subtract(pivots[s.late[edge]], lower, upper);
            const int* const targets = targets_of(edge);
            for (long other = edge + 1 + rank, end = s.column_start[step + 1]; other < end;
                 other += threads_per_squad)
                Pair::at(entries, targets[other])
                    .minus_crossed(Pair::at(entries, other), scaled)
                    .put(entries, targets[other]);
        };
        eliminate([*this](long step) { pivots[step] = inverse(pivots[step]); }, update);
    }

    // A x = b in place, or with `Transposed` A' x = b. A block is two right-hand sides at once.
    template <bool Transposed>
    NP_STAGE void solve(Entry* values) const {
        const auto seen = [](Entry entry) { return Transposed ? transposed(entry) : entry; };
        const auto at = [*this, seen](long entry) { return seen(entries[entry ^ Transposed]); };
        eliminate([*this, seen, values](long step) { values[step] = seen(pivots[step]) * values[step]; },
                  [*this, at, values](long step, long edge, int rank) {
                      if (rank == 0) subtract(values[s.late[edge]], at(below(edge)), values[step]);
                  });
        for (int level = s.levels - 1; level >= 0; --level)
            for_each(s.level_start[level], s.level_start[level + 1], [*this, seen, at, values](long step) {
                Entry sum{};
                for (long edge = s.column_start[step + 1] - 1; edge >= s.column_start[step]; --edge)
                    sum = sum + at(above(edge)) * values[s.late[edge]];
                subtract(values[step], seen(pivots[step]), sum);
            });
    }

    // Takahashi's recurrence: the entries of Z = A^-1 on the factors' pattern, from the last step to the
    // first.
    //
    //     Z_jk = -sum Z_ji L_ik D_k^-1      Z_kj = -D_k^-1 sum U_ki Z_ij      Z_kk = D_k^-1 (1 - sum U_kj
    //     Z_jk)
    NP_STAGE void invert_on_pattern(Factors z) const {
        for (int level = s.levels - 1; level >= 0; --level) {
            const int first_step = s.level_start[level], end_step = s.level_start[level + 1];
            for_each(s.column_start[first_step], s.column_start[end_step], [*this, z](long edge) {
                const long step = s.early[edge];
                const auto term = [&](Pair inverted, long other) {
                    return Pair{}.minus_crossed(inverted, Pair::at(entries, other).flipped());
                };
                const Entry own = z.pivots[s.late[edge]];
                Pair sum = term(Pair::of(own, own), edge);
                for (long other = s.column_start[step]; other < edge; ++other)
                    sum = sum + term(Pair::at(z.entries, targets_of(other)[edge]), other);
                for (long other = edge + 1; other < s.column_start[step + 1]; ++other)
                    sum = sum + term(Pair::at(z.entries, targets_of(edge)[other]).flipped(), other);
                sum.put(z.entries, edge);
                z.entries[below(edge)] = z.entries[below(edge)] * pivots[step];
                z.entries[above(edge)] = pivots[step] * z.entries[above(edge)];
            });
            for_each(first_step, end_step, [*this, z](long step) {
                Entry sum{};
                for (long edge = s.column_start[step]; edge < s.column_start[step + 1]; ++edge)
                    sum = sum + entries[above(edge)] * z.entries[below(edge)];
                z.pivots[step] = minus_product(pivots[step], pivots[step], sum);
            });
        }
    }

  private:
    static NP_FUNCTION void subtract(Entry& from, Entry a, Entry b) { from = minus_product(from, a, b); }

    // By each later edge of its column: the edge between their late ends.
    NP_FUNCTION const int* targets_of(long edge) const { return s.term_target + s.term_offset[edge]; }

    // Each step comes after the edges that lead to it, and before its own.
    template <class AtStep, class AtEdge>
    NP_FUNCTION void eliminate(AtStep at_step, AtEdge at_edge) const {
        if constexpr (threads_per_squad == 1) {  // one thread needs no rounds, and reads memory in order
            for (long step = 0; step < s.buses; ++step) {
                at_step(step);
                for (long edge = s.column_start[step]; edge < s.column_start[step + 1]; ++edge)
                    at_edge(step, edge, 0);
            }
        } else {
            for (int level = 0; level < s.levels; ++level) {
                for_each(s.level_start[level], s.level_start[level + 1], at_step);
                for (int round = s.level_round[level]; round < s.level_round[level + 1]; ++round)
                    for_each_in_squads(s.round_start[round], s.round_start[round + 1],
                                       [&](long at, int rank) {
                                           at_edge(s.early[s.round_edge[at]], s.round_edge[at], rank);
                                       });
            }
        }
    }
};
