// A single trace has no other members to fill the lanes, so with AVX2 its vectors hold one whole block
// instead. The factorisation is the same: only the arithmetic of an entry differs.
#pragma once
#include "member.h"

template <class Array>
NP_FUNCTION Array packed(Array array) {
    return array;
}

#if defined(__AVX2__) && !defined(__CUDACC__)
#include <immintrin.h>

// The compiler drops whichever of the three vectors is not used.
// Loading a column twice over costs no shuffle.
struct PackedBlock {
    __m256d parts, first_twice, second_twice;

    static PackedBlock of(__m256d parts) {
        return {parts, _mm256_permute4x64_pd(parts, 0x44), _mm256_permute4x64_pd(parts, 0xEE)};
    }
    friend PackedBlock operator*(PackedBlock a, PackedBlock b) {
        return of(a.first_twice * _mm256_movedup_pd(b.parts) +
                  a.second_twice * _mm256_permute_pd(b.parts, 0xF));
    }
    friend PackedBlock minus_product(PackedBlock c, PackedBlock a, PackedBlock b) {
        return of(c.parts - (a * b).parts);
    }
    friend PackedBlock inverse(PackedBlock a) {
        const double scale = 1 / (a.parts[0] * a.parts[3] - a.parts[1] * a.parts[2]);
        return of(_mm256_permute4x64_pd(a.parts, 0x27) * __m256d{1, -1, -1, 1} * scale);
    }
};

struct PackedBlocks {
    double* first;
    PackedBlock operator()(long index) const {
        const auto* columns = reinterpret_cast<const __m128d*>(first + 4 * index);
        return {_mm256_loadu_pd(first + 4 * index), _mm256_broadcast_pd(columns),
                _mm256_broadcast_pd(columns + 1)};
    }
    void set(long index, PackedBlock value) const { _mm256_storeu_pd(first + 4 * index, value.parts); }
};

inline PackedBlocks packed(Blocks<double, 1> blocks) { return {blocks.columns.parts.first}; }
#endif
