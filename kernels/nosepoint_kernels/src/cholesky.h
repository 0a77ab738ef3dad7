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

// Right-hand sides are solved `Width` at a time, so that their unknowns stay in the cache.
template <int Width>
struct Panel {
    Pair side[Width];

    void add(const Tile& tile, const Panel& x) {
        for (int each = 0; each < Width; ++each) side[each] += tile * x.side[each];
    }
    void subtract(const Tile& tile, const Panel& x) {
        for (int each = 0; each < Width; ++each) side[each] -= tile * x.side[each];
    }
};

template <int Width>
void solve(const Layout& layout, const Tile* lower, Panel<Width>* x) {
    const Lines& l = layout.lower;
    for (int column = 0; column < layout.count; ++column) {
        Panel<Width> known{};
        known.add(lower[l.start[column]], x[column]);
        x[column] = known;
        for (int at = l.start[column] + 1; at < l.start[column + 1]; ++at)
            x[l.unknown[at]].subtract(lower[at], known);
    }
    for (int column = layout.count - 1; column >= 0; --column) {
        Panel<Width> sum = x[column];
        for (int at = l.start[column + 1] - 1; at > l.start[column]; --at)
            sum.subtract(lower[at].transposed(), x[l.unknown[at]]);
        x[column] = Panel<Width>{};
        x[column].add(lower[l.start[column]].transposed(), sum);
    }
}

// One panel of `rows`, `left` and `step`, each of which has `sides` columns. With no `rows`, `step` is a
// gradient g, and `left` becomes -J (J'J)^-1 g.
template <int Width>
void fit(const Layout& layout, const Tile* jacobian, const Tile* lower, const Pair* rows, Pair* left,
         Pair* step, long sides, Pair* work) {
    using Sides = Panel<Width>;
    const Lines& j = layout.jacobian;
    Sides* x = reinterpret_cast<Sides*>(work);
    const auto given = [&](long row) {
        return rows ? *reinterpret_cast<const Sides*>(rows + row * sides) : Sides{};
    };
    const auto unknown = [&](int place) -> Sides& {
        return *reinterpret_cast<Sides*>(step + layout.order[place] * sides);
    };

    for (int place = 0; place < layout.count; ++place) x[place] = rows ? Sides{} : unknown(place);
    for (int row = 0; rows && row < layout.row_count; ++row) {
        const Sides value = given(row);
        for (int at = j.start[row]; at < j.start[row + 1]; ++at)
            x[j.unknown[at]].add(jacobian[at].transposed(), value);
    }
    solve(layout, lower, x);
    for (int row = 0; row < layout.row_count; ++row) {
        Sides value = given(row);
        for (int at = j.start[row]; at < j.start[row + 1]; ++at)
            value.subtract(jacobian[at], x[j.unknown[at]]);
        *reinterpret_cast<Sides*>(left + row * sides) = value;
    }
    for (int place = 0; place < layout.count; ++place) unknown(place) = x[place];
}

}  // namespace cholesky
