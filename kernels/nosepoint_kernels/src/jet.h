// A value with its first and second derivatives along one direction, which arithmetic carries along.
#pragma once
#include "platform.h"

struct Jet {
    double value, slope = 0, bend = 0;

    friend NP_FUNCTION Jet operator+(Jet a, Jet b) {
        return {a.value + b.value, a.slope + b.slope, a.bend + b.bend};
    }
    friend NP_FUNCTION Jet operator+(Jet a, double b) { return {a.value + b, a.slope, a.bend}; }
    friend NP_FUNCTION Jet operator-(Jet a, Jet b) { return a + b * -1.0; }
    friend NP_FUNCTION Jet operator*(Jet a, double b) { return {a.value * b, a.slope * b, a.bend * b}; }
    friend NP_FUNCTION Jet operator*(Jet a, Jet b) {
        return {a.value * b.value, a.slope * b.value + a.value * b.slope,
                a.bend * b.value + 2 * a.slope * b.slope + a.value * b.bend};
    }
    friend NP_FUNCTION Jet inverse(Jet a) { return a.raised(-1, 1 / a.value); }
    friend NP_FUNCTION Jet root(Jet a) { return a.raised(0.5, sqrt(a.value)); }

    // `power` is the value to that exponent, which several directions can share.
    NP_FUNCTION Jet raised(double exponent, double power) const {
        const double reciprocal = 1 / value, first = exponent * power * reciprocal;
        return {power, first * slope, first * (bend + (exponent - 1) * slope * slope * reciprocal)};
    }
};
