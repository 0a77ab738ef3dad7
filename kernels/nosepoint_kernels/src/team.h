// The team that solves one problem: a block of threads on a GPU, or the vector lanes of one core.
//
// Every thread of a block runs the whole trace with its own copy of the scalars, and so takes the same turns.
// That holds because arrays are written only inside these loops, which have a barrier on either side.
// The rounds of one loop must not depend on each other.
#pragma once
#include "platform.h"

#ifdef __CUDACC__
constexpr int most_threads = 128, threads_per_squad = 4;

template <class Visit>
NP_FUNCTION void for_each(int first, int end, Visit visit) {
    __syncthreads();
#pragma unroll 1
    for (int index = first + threadIdx.x; index < end; index += blockDim.x) visit(index);
    __syncthreads();
}

// Each round goes to a squad, whose threads are told their rank in it and share the round's inner loop.
template <class Visit>
NP_FUNCTION void for_each_in_squads(int first, int end, Visit visit) {
    for_each(first * threads_per_squad, end * threads_per_squad,
             [&](unsigned at) { visit(at / threads_per_squad, at % threads_per_squad); });
}

NP_FUNCTION void* shared_partials() {
    __shared__ double partials[most_threads][4];
    return partials;
}

// Merges in a fixed order, so that a result repeats. The block's size is a power of two.
template <class Total, class Term>
NP_FUNCTION Total reduce(int count, Total total, Term term) {
    static_assert(sizeof(Total) <= sizeof(double[4]));
    Total* const partials = static_cast<Total*>(shared_partials());
    for_each(0, count, [&](int index) { total = merged(total, term(index)); });
    partials[threadIdx.x] = total;
    for (int half = blockDim.x / 2; half > 0; half /= 2)
        for_each(0, half, [&](int at) { partials[at] = merged(partials[at], partials[at + half]); });
    return partials[0];
}
#else
constexpr int threads_per_squad = 1;

template <class Visit>
inline void for_each(int first, int end, Visit visit) {
#ifdef __clang__
#pragma clang loop vectorize(assume_safety)
#else
#pragma GCC ivdep
#endif
    for (long index = first; index < end; ++index) visit(index);
}

template <class Visit>
inline void for_each_in_squads(int first, int end, Visit visit) {
    for (long index = first; index < end; ++index) visit(index, 0);
}

// A compiler may not reorder one sum, but it can put many partial ones in vectors.
template <class Total, class Term>
inline Total reduce(int count, Total total, Term term) {
    constexpr int width = 32;
    Total partials[width];
    for (Total& partial : partials) partial = total;
    for (long first = 0; first < count; first += width)
        for_each(0, count - first < width ? count - first : width,
                 [&](long at) { partials[at] = merged(partials[at], term(first + at)); });
    for (const Total& partial : partials) total = merged(total, partial);
    return total;
}
#endif

template <class Visit>
NP_FUNCTION void for_each(int count, Visit visit) {
    for_each(0, count, visit);
}

template <class Work>
NP_FUNCTION void once(Work work) {
    for_each(1, [&](long) { work(); });
}

struct Sum {
    double value;
    friend NP_FUNCTION Sum merged(Sum a, Sum b) { return {a.value + b.value}; }
};

struct Largest {
    double value;
    friend NP_FUNCTION Largest merged(Largest a, Largest b) { return {larger(a.value, b.value)}; }
};

struct Least {
    double value;
    long index;
    friend NP_FUNCTION Least merged(Least a, Least b) {
        const bool is_less = (b.value < a.value) | ((b.value == a.value) & (b.index < a.index));
        return {is_less ? b.value : a.value, is_less ? b.index : a.index};
    }
};

template <class Term>
NP_FUNCTION double sum_of(int count, Term term) {
    return reduce(count, Sum{0}, [&](long index) { return Sum{double(term(index))}; }).value;
}

template <class Term>
NP_FUNCTION bool any_of(int count, Term holds) {
    return sum_of(count, [&](long index) { return holds(index) ? 1.0 : 0.0; }) > 0;
}

template <class Term>
NP_FUNCTION double largest_of(int count, Term term) {
    return reduce(count, Largest{-NP_INFINITY}, [&](long index) { return Largest{term(index)}; }).value;
}

// The first of the least terms. Its index is -1 if none is below the bound.
template <class Term>
NP_FUNCTION Least least_of(int count, double bound, Term term) {
    return reduce(count, Least{bound, -1}, [&](long index) { return Least{term(index), index}; });
}
