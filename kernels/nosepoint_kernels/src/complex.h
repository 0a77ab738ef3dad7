// Complex numbers, which also serve as pairs: P + jQ, or angle + j level.
#pragma once
#include "platform.h"

struct Phasor {
    double re, im;

    friend NP_FUNCTION Phasor operator+(Phasor a, Phasor b) { return {a.re + b.re, a.im + b.im}; }
    friend NP_FUNCTION Phasor operator-(Phasor a, Phasor b) { return {a.re - b.re, a.im - b.im}; }
    friend NP_FUNCTION Phasor operator-(Phasor a) { return {-a.re, -a.im}; }
    friend NP_FUNCTION Phasor operator*(Phasor a, double b) { return {a.re * b, a.im * b}; }
    friend NP_FUNCTION Phasor operator*(double a, Phasor b) { return b * a; }
    friend NP_FUNCTION Phasor operator*(Phasor a, Phasor b) {
        return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
    }
    friend NP_FUNCTION Phasor operator/(Phasor a, double b) { return a * (1.0 / b); }
    friend NP_FUNCTION Phasor operator/(Phasor a, Phasor b) { return a * inverse(b); }
    friend NP_FUNCTION void operator+=(Phasor& a, Phasor b) { a = a + b; }
    friend NP_FUNCTION Phasor conj(Phasor a) { return {a.re, -a.im}; }
    friend NP_FUNCTION Phasor transposed(Phasor a) { return a; }  // as an entry of the factors
    friend NP_FUNCTION Phasor times_j(Phasor a) { return {-a.im, a.re}; }
    friend NP_FUNCTION Phasor inverse(Phasor a) { return conj(a) / norm(a); }
    friend NP_FUNCTION double norm(Phasor a) { return dot(a, a); }  // the squared magnitude
    friend NP_FUNCTION double dot(Phasor a, Phasor b) { return a.re * b.re + a.im * b.im; }
    friend NP_FUNCTION Phasor by_parts(Phasor a, Phasor b) { return {a.re * b.re, a.im * b.im}; }
};

NP_FUNCTION double magnitude(Phasor value) { return sqrt(norm(value)); }

// exp(j angle) with no branch and no library call, so that it runs in vector lanes.
NP_FUNCTION Phasor unit_phasor(double angle) {
    const double two_pi = 6.283185307179586, rounder = 6755399441055744.0;  // 1.5 * 2^52
    const double turns = (angle * (1 / two_pi) + rounder) - rounder;
    const double x = (angle - turns * two_pi) * 0.25, square = x * x;
    double sine = 1, cosine = 1;
    NP_UNROLL
    for (int order = 16; order > 0; order -= 2) {
        sine = 1.0 - sine * (square * (1.0 / (order * (order + 1))));
        cosine = 1.0 - cosine * (square * (1.0 / (order * (order - 1))));
    }
    const Phasor quarter{cosine, sine * x}, half = quarter * quarter;
    return half * half;
}
