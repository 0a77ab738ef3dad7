// A frame's pass takes one struct: the tables, the given values and the results of its reference, in order.
// The tables give the length of every array. A result starts with no particular value.
#pragma once
#include "complex.h"

using Integer = long long;

template <class Item>
struct Table {
    const Item* items;
    Integer count;

    const Item& operator[](Integer index) const { return items[index]; }
};

inline bool is_nan(double value) { return value != value; }
inline bool is_nan(Phasor value) { return is_nan(value.re) || is_nan(value.im); }
inline double known_or_zero(double value) { return is_nan(value) ? 0 : value; }

// Exports `Struct::run`. The copy tells the compiler that no result overwrites the struct.
#define NP_FRAME_PASS(name, Struct) \
    NP_EXPORT void name(const Struct* given) { Struct(*given).run(); }
