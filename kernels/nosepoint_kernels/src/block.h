// The 2x2 block of one bus, or of a pair of buses.
// As in the equations, a column is the complex number P + jQ.
#pragma once
#include "complex.h"

template <class Real>
struct Block {
    using Part = Real;
    using Column = Complex<Real>;
    Column first, second;  // in the Jacobian: by angle, and by level

    friend NP_FUNCTION Column operator*(Block a, Column x) { return a.first * x.re + a.second * x.im; }
    friend NP_FUNCTION Block operator*(Block a, Block b) { return {a * b.first, a * b.second}; }
    friend NP_FUNCTION Column minus_product(Column c, Block a, Column x) {
        return c - a.first * x.re - a.second * x.im;
    }
    friend NP_FUNCTION Block minus_product(Block c, Block a, Block b) {
        return {minus_product(c.first, a, b.first), minus_product(c.second, a, b.second)};
    }
    friend NP_FUNCTION Block transposed(Block a) {
        return {{a.first.re, a.second.re}, {a.first.im, a.second.im}};
    }
    friend NP_FUNCTION Real determinant(Block a) {
        return a.first.re * a.second.im - a.second.re * a.first.im;
    }
    friend NP_FUNCTION Block inverse(Block a) {
        const Real scale = 1.0 / determinant(a);
        return {Column{a.second.im, -a.first.im} * scale, Column{-a.second.re, a.first.re} * scale};
    }
};
