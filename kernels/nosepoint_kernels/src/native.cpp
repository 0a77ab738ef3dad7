// The CPU's entry points, with the loop around the stages. Threads are the caller's: nothing here is shared.
#include "cholesky.h"
#include "stages.h"

namespace {

constexpr int lane_count = 4;
typedef double Lanes __attribute__((vector_size(8 * lane_count)));

// Traces up to `Width` members. Spare lanes repeat the first, so that they hold harmless numbers.
template <class Real, int Width>
void trace_group(const Structure& structure, const double* given, double* returned, double* memory,
                 int count) {
    const Member<Real, 1> group(structure, reinterpret_cast<Real*>(memory));
    Control controls[Width];
    const auto each = [&](int lanes, auto stage) {
        for (int lane = 0; lane < lanes; ++lane) stage(Member<double, Width>(structure, memory + lane), lane);
    };
    const auto any = [&](auto holds) {
        bool found = false;
        each(count, [&](const auto& m, int lane) { found |= holds(m, controls[lane]); });
        return found;
    };
    const auto each_member = [&](auto stage) { each(Width, [&](const auto& m, int) { stage(m); }); };

    each(Width, [&](const auto& m, int lane) {
        begin(structure, m, controls[lane], given + (lane < count ? lane : 0) * group.given);
    });
    const bool controlled = any([](const auto& m, const Control&) { return has_controls(m); });
    const bool balanced =
        any([&](const auto& m, const Control&) { return Balance(structure, m).is_shared(); });
    while (any([](const auto&, const Control& control) { return control.phase != finished; })) {
        form_equations(structure, group, controlled, each_member);
        solve_equations(structure, group, balanced, each_member);
        each(count, [&](const auto& m, int lane) { correct(structure, m, controls[lane]); });
        if (!any([](const auto&, const Control& control) { return control.phase == anchoring; })) continue;
        curve(structure, group, controlled, balanced, each_member);
        each(count, [&](const auto& m, int lane) { predict(structure, m, controls[lane]); });
    }
    if (any([](const auto& m, const Control&) { return has_nose(m); })) {
        each(Width, [&](const auto& m, int lane) { aim(structure, m, controls[lane]); });
        look_back(structure, group);
    }
    if (any([](const auto& m, const Control&) { return m.wants_impedances[0] != 0; }))
        find_impedances(structure, group);
    each(count, [&](const auto& m, int lane) {
        report(structure, m, controls[lane], returned + lane * (group.returned_to - group.returned_from));
    });
}

}  // namespace

NP_EXPORT int nosepoint_lane_count() { return lane_count; }

NP_EXPORT int nosepoint_has_avx2() {
#ifdef __x86_64__
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
    return 0;
#endif
}

NP_EXPORT void nosepoint_measure(const int* structure, long long* sizes) {
    double unused;
    measure(Structure(structure), &unused, sizes);
}

// Traces one member, or up to a vector of them. `memory` has room for as many, and is aligned to 64 bytes.
NP_EXPORT void nosepoint_trace(const int* table, const double* given, double* returned, double* memory,
                               int count) {
    const auto trace = count == 1 ? trace_group<double, 1> : trace_group<Lanes, lane_count>;
    trace(Structure(table), given, returned, memory, count);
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
