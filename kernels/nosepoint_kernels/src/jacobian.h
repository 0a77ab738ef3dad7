// The Jacobian's factors, in single precision unless `is_precise`. That is all that is single: the mismatch
// is double, so Newton's method ends at the same solution, and the tangent is refined against the true
// Jacobian.
#pragma once
#include "factors.h"
#include "member.h"

struct Jacobian {
    const Member& m;
    bool is_precise;

    // Calls `work` with the factors.
    template <class Work>
    NP_FUNCTION auto with_factors(Work work) const {
        return is_precise ? work(factors<double>()) : work(factors<float>());
    }

    // Entry -1 stands for the diagonal block of that bus.
    NP_FUNCTION void add_by_level(int bus, int entry, Phasor change) const {
        if (entry < 0) return m.by_level[bus] += change;
        with_factors([&](auto f) { f.entries[entry] = f.entries[entry] + f.entries->of({}, change); });
    }

    NP_STAGE void factorise() const {
        with_factors([this](auto f) {
            gather(f.pivots, m.by_angle, m.by_level);
            f.factorise();
        });
    }

    // For two right-hand sides, in place. They may be one and the same.
    template <bool Transposed = false>
    NP_STAGE void solve(Phasor* first, Phasor* second) const {
        with_factors([&](auto f) {
            const auto sides = static_cast<decltype(f.pivots)>(m.sides);
            gather(sides, first, second);
            f.template solve<Transposed>(sides);
            for_each(m.buses, [&](long bus) {
                const auto solution = sides[m.step_of[bus]];
                first[bus] = solution.first(), second[bus] = solution.second();
            });
        });
    }

    NP_STAGE bool has_negative_determinant() const {
        return with_factors([this](auto f) {
            const auto is_negative = [&](long step) { return determinant(f.pivots[step]) < 0 ? 1.0 : 0.0; };
            return int(sum_of(m.buses, is_negative)) % 2 == 1;
        });
    }

    template <class Real>
    NP_FUNCTION Factors<Block<Real>> factors() const {
        return {m, static_cast<Block<Real>*>(m.pivots), static_cast<Block<Real>*>(m.entries)};
    }

  private:
    template <class Real>
    NP_FUNCTION void gather(Block<Real>* by_step, const Phasor* first, const Phasor* second) const {
        for_each(m.buses,
                 [&](long bus) { by_step[m.step_of[bus]] = Block<Real>::of(first[bus], second[bus]); });
    }
};
