// Transformers whose inverse ratio t follows a plant's output: see controls.py. Their currents are
//
//     I_from = t^2 y_ff V_from + t y_ft V_to        I_to = t y_tf V_from + ...
#pragma once
#include "factors.h"

template <class M>
struct TapChanger {
    const M& m;
    int index, from, to, regulated, entry, mutual;  // the entry of the factors, and of Y, at (from, to)
    double side;
    bool moves;

    NP_FUNCTION TapChanger(const Structure& structure, const M& m, int index) : m(m), index(index) {
        const int* columns = structure.tap_columns + 6 * index;
        from = columns[0], to = columns[1], regulated = columns[2], entry = columns[3], mutual = columns[4];
        side = regulated == to ? 1 : -1;
        moves = m.moves_taps[columns[5]] != 0 && m.q_share[regulated] > 0;
    }

    // Writes the present ratio into Y.
    NP_FUNCTION void move() const {
        if (!moves) return;
        const double was = m.inverse_ratio[index];
        const double now = 1 + side * (m.q_fixed[regulated] - m.q_slope[regulated] * m.level[regulated]);
        m.self_admittance.add(from, admittance(0) * (now * now - was * was));
        m.mutual_admittance.add(mutual, admittance(1) * (now - was));
        m.mutual_admittance.add(mutual ^ 1, admittance(2) * (now - was));
        m.inverse_ratio[index] = now;
    }

    NP_FUNCTION void linearise() const {
        if (!moves) return;
        const Block<double> currents = by_ratio(voltage(from), voltage(to));
        add_by_level(from, entry, voltage(from) * conj(currents.first));
        add_by_level(to, entry ^ 1, voltage(to) * conj(currents.second));
    }

    NP_FUNCTION void differentiate_twice() const {
        if (!moves) return;
        const double rate = by_level() * m.tangent(regulated).im;
        const Block<double> first = by_ratio(voltage(from), voltage(to)),
                            mixed = by_ratio(m.rate(from), m.rate(to));
        const Phasor own = admittance(0) * voltage(from) * rate;
        add_rates(from, first.first * rate, (mixed.first + own) * (2 * rate));
        add_rates(to, first.second * rate, mixed.second * (2 * rate));
    }

  private:
    NP_FUNCTION Phasor admittance(int which) const { return m.tap_admittance(3L * index + which); }
    NP_FUNCTION Phasor voltage(int bus) const { return m.unit(bus) * m.magnitude[bus]; }
    NP_FUNCTION double by_level() const { return -side * m.q_slope[regulated]; }

    // dI_from/dt and dI_to/dt.
    NP_FUNCTION Block<double> by_ratio(Phasor at_from, Phasor at_to) const {
        return {admittance(0) * at_from * (2 * m.inverse_ratio[index]) + admittance(1) * at_to,
                admittance(2) * at_from};
    }

    NP_FUNCTION void add_by_level(int bus, int off_diagonal, Phasor power) const {
        const Phasor change = power * (by_level() * (1 - m.is_reference[bus]));
        bus == regulated ? m.pivots.columns.add(2L * bus + 1, change)
                         : m.factors.columns.add(2L * off_diagonal + 1, change);
    }

    NP_FUNCTION void add_rates(int bus, Phasor rate, Phasor second_rate) const {
        const double solved = 1 - m.is_reference[bus];
        m.residual.add(bus, voltage(bus) * conj(rate) * solved);
        m.curvature.add(bus, (m.rate(bus) * conj(rate) * 2.0 + voltage(bus) * conj(second_rate)) * -solved);
    }
};
