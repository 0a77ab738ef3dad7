// An edge's two entries, and the one operation that factorising and inverting spend their time in.
#pragma once
#include "block.h"

NP_FUNCTION Phasor minus_product(Phasor c, Phasor a, Phasor b) {
    return {c.re - a.re * b.re + a.im * b.im, c.im - a.re * b.im - a.im * b.re};
}

template <class Entry>
struct Edge {
    Entry lower, upper;

    static NP_FUNCTION Edge of(Entry lower, Entry upper) { return {lower, upper}; }
    static NP_FUNCTION Edge at(const Entry* entries, long edge) {
        return {entries[2 * edge], entries[2 * edge + 1]};
    }
    NP_FUNCTION void put(Entry* entries, long edge) const {
        entries[2 * edge] = lower, entries[2 * edge + 1] = upper;
    }
    NP_FUNCTION Edge flipped() const { return {upper, lower}; }
    NP_FUNCTION Edge operator+(Edge b) const { return {lower + b.lower, upper + b.upper}; }
    NP_FUNCTION Edge minus_crossed(Edge a, Edge b) const {
        return {minus_product(lower, a.lower, b.upper), minus_product(upper, b.lower, a.upper)};
    }
};

// With AVX an edge fits one vector, which halves the instructions.
#if defined(__AVX2__) && !defined(__CUDACC__)
#include <immintrin.h>

template <class Entry, class Real, class Wide>
struct WideEdge {
    typedef Real Vector __attribute__((vector_size(32), aligned(8)));
    Vector parts;

    static Wide at(const Entry* entries, long edge) {
        return {*reinterpret_cast<const Vector*>(entries + 2 * edge)};
    }
    void put(Entry* entries, long edge) const { *reinterpret_cast<Vector*>(entries + 2 * edge) = parts; }

    Wide operator+(Wide b) const { return {parts + b.parts}; }

    template <int... Index>
    Vector pick() const {
        return Vector{parts[Index]...};
    }
};

template <>
struct Edge<Block<float>> : WideEdge<Block<float>, float, Edge<Block<float>>> {
    static Edge of(Block<float> lower, Block<float> upper) {
        return {_mm256_set_m128(upper.parts, lower.parts)};
    }
    Edge flipped() const { return {pick<4, 5, 6, 7, 0, 1, 2, 3>()}; }
    Edge minus_crossed(Edge a, Edge b) const {
        return {parts - a.parts * b.pick<4, 4, 7, 7, 0, 3, 0, 3>() -
                a.pick<2, 3, 0, 1, 5, 4, 7, 6>() * b.pick<5, 5, 6, 6, 2, 1, 2, 1>()};
    }
};

template <>
struct Edge<Phasor> : WideEdge<Phasor, double, Edge<Phasor>> {
    static Edge of(Phasor lower, Phasor upper) { return {Vector{lower.re, lower.im, upper.re, upper.im}}; }
    Edge flipped() const { return {pick<2, 3, 0, 1>()}; }
    Edge minus_crossed(Edge a, Edge b) const {
        return {parts - a.parts * b.pick<2, 2, 0, 0>() -
                a.pick<1, 0, 3, 2>() * (b.pick<3, 3, 1, 1>() * Vector{-1, 1, -1, 1})};
    }
};
#endif
