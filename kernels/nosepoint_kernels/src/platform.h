// What differs between NVRTC, which has no standard headers, and a compiler for the CPU. See also team.h.
#pragma once

#ifdef __CUDACC__
#define NP_FUNCTION __device__ __forceinline__
#define NP_STAGE __device__ __noinline__  // for what is long, and called from several places
#define NP_UNROLL _Pragma("unroll")
#define NP_INFINITY __longlong_as_double(0x7ff0000000000000LL)
#define NP_NAN __longlong_as_double(0x7ff8000000000000LL)

template <class Real>
struct alignas(16) Quad {
    Real at[4];

    NP_FUNCTION Real operator[](int index) const { return at[index]; }
    NP_FUNCTION Quad operator+(Quad b) const {
        return {at[0] + b[0], at[1] + b[1], at[2] + b[2], at[3] + b[3]};
    }
    NP_FUNCTION Quad operator-(Quad b) const {
        return {at[0] - b[0], at[1] - b[1], at[2] - b[2], at[3] - b[3]};
    }
    NP_FUNCTION Quad operator*(Quad b) const {
        return {at[0] * b[0], at[1] * b[1], at[2] * b[2], at[3] * b[3]};
    }
};
#else
#include <math.h>
#define NP_FUNCTION inline
#define NP_STAGE __attribute__((noinline, flatten)) inline
#define NP_UNROLL _Pragma("GCC unroll 8")
#define NP_EXPORT extern "C" __attribute__((visibility("default")))
#define NP_INFINITY __builtin_inf()
#define NP_NAN __builtin_nan("")

template <class Real>
struct VectorOf {
    typedef Real Four __attribute__((vector_size(4 * sizeof(Real))));
};

template <class Real>
using Quad = typename VectorOf<Real>::Four;
#endif

// Unlike fmin and fmax these are one instruction. With a NaN they return the first argument.
NP_FUNCTION double smaller(double a, double b) { return b < a ? b : a; }
NP_FUNCTION double larger(double a, double b) { return b > a ? b : a; }
NP_FUNCTION bool is_finite(double value) { return fabs(value) < NP_INFINITY; }
