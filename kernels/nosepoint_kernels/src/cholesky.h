// Least squares in 2x2 blocks on a fixed pattern: J'J = L L', column by column, and solves with it.
// For the CPU only, since one factorisation is latency-bound.
#pragma once
#include <math.h>

namespace cholesky {

typedef double Pair __attribute__((vector_size(16), aligned(8)));

struct Tile {
    Pair first, second;  // its columns

    Tile transposed() const { return {Pair{first[0], second[0]}, Pair{first[1], second[1]}}; }
    Pair operator*(Pair x) const { return first * x[0] + second * x[1]; }
    Tile operator*(const Tile& other) const { return {*this * other.first, *this * other.second}; }
    void operator+=(const Tile& other) { first += other.first, second += other.second; }
    void operator-=(const Tile& other) { first -= other.first, second -= other.second; }
};

// The rows of J, or the columns of L. Each line lists its unknowns in the order of elimination.
struct Lines {
    const int *start, *unknown;
    const int *crossing_start, *crossing, *crossing_end;  // per unknown: its entries, and their lines' ends
};

struct Layout {
    long long count, row_count;
    const int* order;
    Lines jacobian, lower;
};

// Rounding can leave a pivot with nothing, or less. A floor then only damps the step in that direction.
inline double pivot(double left, double before) { return before == 0 ? 1 : fmax(left, 1e-14 * before); }

// `work` starts and ends at zero. Each column of `lower` begins with the inverse of its diagonal tile.
inline void factorise(const Layout& layout, const Tile* jacobian, Tile* lower, Tile* work) {
    const Lines &j = layout.jacobian, &l = layout.lower;
    for (int column = 0; column < layout.count; ++column) {
        for (int each = j.crossing_start[column]; each < j.crossing_start[column + 1]; ++each) {
            const Tile right = jacobian[j.crossing[each]];
            for (int at = j.crossing[each]; at < j.crossing_end[each]; ++at)
                work[j.unknown[at]] += jacobian[at].transposed() * right;
        }
        const Tile before = work[column];
        for (int each = l.crossing_start[column]; each < l.crossing_start[column + 1] - 1; ++each) {
            const Tile right = lower[l.crossing[each]].transposed();
            for (int at = l.crossing[each], end = l.crossing_end[each]; at < end; ++at)
                work[l.unknown[at]] -= lower[at] * right;
        }
        const Tile diagonal = work[column];
        const double first = pivot(diagonal.first[0], before.first[0]), slope = diagonal.first[1] / first;
        const double second = pivot(diagonal.second[1] - slope * diagonal.first[1], before.second[1]);
        const Tile inverse{Pair{1 / sqrt(first), -slope / sqrt(second)}, Pair{0, 1 / sqrt(second)}};
        const Tile scaling = inverse.transposed();
        for (int at = l.start[column]; at < l.start[column + 1]; ++at) {
            lower[at] = work[l.unknown[at]] * scaling;
            work[l.unknown[at]] = Tile{};
        }
        lower[l.start[column]] = inverse;
    }
}

// `Sides` is 1 as a constant for the ordinary frame, and else a count. Each unknown's sides lie together.
struct One {
    constexpr operator long() const { return 1; }
};

template <class Sides>
void solve(const Layout& layout, const Tile* lower, Pair* x, Sides sides) {
    const Lines& l = layout.lower;
    for (int column = 0; column < layout.count; ++column) {
        Pair* __restrict known = x + column * sides;
        for (long side = 0; side < sides; ++side) known[side] = lower[l.start[column]] * known[side];
        for (int at = l.start[column] + 1; at < l.start[column + 1]; ++at) {
            const Tile tile = lower[at];
            Pair* __restrict target = x + l.unknown[at] * sides;
            for (long side = 0; side < sides; ++side) target[side] -= tile * known[side];
        }
    }
    for (int column = layout.count - 1; column >= 0; --column) {
        Pair* __restrict target = x + column * sides;
        for (int at = l.start[column + 1] - 1; at > l.start[column]; --at) {
            const Tile tile = lower[at].transposed();
            const Pair* __restrict known = x + l.unknown[at] * sides;
            for (long side = 0; side < sides; ++side) target[side] -= tile * known[side];
        }
        const Tile inverse = lower[l.start[column]].transposed();
        for (long side = 0; side < sides; ++side) target[side] = inverse * target[side];
    }
}

// rows += sign J x
template <class Sides>
void add_product(const Layout& layout, const Tile* jacobian, const Pair* x, double sign, Pair* rows,
                 Sides sides) {
    const Lines& j = layout.jacobian;
    for (int row = 0; row < layout.row_count; ++row) {
        Pair* __restrict target = rows + row * sides;
        for (int at = j.start[row]; at < j.start[row + 1]; ++at) {
            const Tile tile{sign * jacobian[at].first, sign * jacobian[at].second};
            for (long side = 0; side < sides; ++side) target[side] += tile * x[j.unknown[at] * sides + side];
        }
    }
}

// `x` starts at zero, and `rows` is left with what the step does not explain.
template <class Sides>
void fit(const Layout& layout, const Tile* jacobian, const Tile* lower, Pair* rows, Pair* x, Pair* step,
         Sides sides) {
    const Lines& j = layout.jacobian;
    for (int row = 0; row < layout.row_count; ++row)
        for (int at = j.start[row]; at < j.start[row + 1]; ++at) {
            const Tile tile = jacobian[at].transposed();
            Pair* __restrict target = x + j.unknown[at] * sides;
            for (long side = 0; side < sides; ++side) target[side] += tile * rows[row * sides + side];
        }
    solve(layout, lower, x, sides);
    add_product(layout, jacobian, x, -1, rows, sides);
    for (int place = 0; place < layout.count; ++place)
        for (long side = 0; side < sides; ++side)
            step[layout.order[place] * sides + side] = x[place * sides + side];
}

inline void influence(const Layout& layout, const Tile* jacobian, const Tile* lower, const Pair* gradient,
                      Pair* x, Pair* rows, long sides) {
    for (int place = 0; place < layout.count; ++place)
        for (long side = 0; side < sides; ++side)
            x[place * sides + side] = gradient[layout.order[place] * sides + side];
    solve(layout, lower, x, sides);
    add_product(layout, jacobian, x, 1, rows, sides);
}

}  // namespace cholesky
