// The CPU's entry points. Threads are the caller's: nothing here is shared.
#include "cholesky.h"
#include "outages.h"
#include "responses.h"

// 1 with AVX2, and 2 with AVX-512 too.
NP_EXPORT int nosepoint_vector_level() {
#ifdef __x86_64__
    const bool avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    const bool avx512 = __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq");
    return avx2 + (avx2 && avx512);
#else
    return 0;
#endif
}

NP_EXPORT void nosepoint_measure(const int* table, Sizes* sizes) {
    Member m;
    m.lay_out(table, nullptr, nullptr, nullptr);
    *sizes = m.sizes;
}

// `work` is aligned to 64 bytes.
NP_EXPORT void nosepoint_trace(const int* table, double* given, double* returned, double* work) {
    Member m;
    m.lay_out(table, given, returned, work);
    solve_problem(m);
}

NP_EXPORT void nosepoint_outages(const int* table, double* intact, const double* losses, Summary* summaries,
                                 double* work, int count) {
    Member m;
    Intact from;
    lay_out_for_outages(m, from, table, intact, work);
    solve_outages(m, from, losses, summaries, 0, 1, count);
}

NP_EXPORT void nosepoint_responses(const int* table, double* given, Block<double>* responses,
                                   Block<double>* spare, double* work) {
    Member m;
    m.lay_out(table, nullptr, nullptr, nullptr);
    m.lay_out(table, given, work + m.sizes.work, work);
    find_responses(m, responses, spare);
}

using cholesky::Layout, cholesky::Pair, cholesky::Tile;

NP_EXPORT void nosepoint_factorise(const Layout* layout, const Tile* jacobian, Tile* lower, Tile* work) {
    cholesky::factorise(*layout, jacobian, lower, work);
}

// `work` has room for eight sides.
NP_EXPORT void nosepoint_fit(const Layout* layout, const Tile* jacobian, const Tile* lower, const Pair* rows,
                             Pair* left, Pair* step, Pair* work, int sides) {
    for (int first = 0, width; first < sides; first += width) {
        width = sides - first >= 8 ? 8 : sides - first >= 2 ? 2 : 1;
        const auto fit = width == 8 ? cholesky::fit<8> : width == 2 ? cholesky::fit<2> : cholesky::fit<1>;
        fit(*layout, jacobian, lower, rows ? rows + first : rows, left + first, step + first, sides, work);
    }
}
