// The 2x2 block of one bus, or of a pair of buses, in one vector. A column is the complex number P + jQ.
#pragma once
#include "complex.h"

template <class Real>
struct Block {
    Quad<Real> parts;  // by columns; in the Jacobian, by angle and then by level

    static NP_FUNCTION Block of(Phasor first, Phasor second) {
        return {Quad<Real>{Real(first.re), Real(first.im), Real(second.re), Real(second.im)}};
    }
    NP_FUNCTION Phasor first() const { return {parts[0], parts[1]}; }
    NP_FUNCTION Phasor second() const { return {parts[2], parts[3]}; }

    template <int A, int B, int C, int D>
    NP_FUNCTION Quad<Real> pick() const {
        return Quad<Real>{parts[A], parts[B], parts[C], parts[D]};
    }

    friend NP_FUNCTION Block operator+(Block a, Block b) { return {a.parts + b.parts}; }
    friend NP_FUNCTION Block operator*(Block a, Block b) {
        return {a.parts * b.pick<0, 0, 3, 3>() + a.pick<2, 3, 0, 1>() * b.pick<1, 1, 2, 2>()};
    }
    friend NP_FUNCTION Block minus_product(Block c, Block a, Block b) {
        return {c.parts - a.parts * b.pick<0, 0, 3, 3>() - a.pick<2, 3, 0, 1>() * b.pick<1, 1, 2, 2>()};
    }
    friend NP_FUNCTION Block transposed(Block a) { return {a.pick<0, 2, 1, 3>()}; }
    friend NP_FUNCTION Real determinant(Block a) { return a.parts[0] * a.parts[3] - a.parts[1] * a.parts[2]; }
    friend NP_FUNCTION Block inverse(Block a) {
        const Real scale = 1 / determinant(a);
        return {a.pick<3, 1, 2, 0>() * Quad<Real>{scale, -scale, -scale, scale}};
    }
};
