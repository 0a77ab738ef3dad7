// Transformers whose inverse ratio t follows a plant's output: see controls.py. Their currents are
//
//     I_from = t^2 y_ff V_from + t y_ft V_to        I_to = t y_tf V_from + ...
#pragma once
#include "equations.h"

struct TapChanger : TapPlaces {
    const Member& m;
    const Phasor* admittances;  // y_ff, y_ft and y_tf
    double& inverse_ratio;
    double side;

    NP_FUNCTION TapChanger(const Member& m, int index)
        : TapPlaces(m.tap_places[index]),
          m(m),
          admittances(m.tap_admittance + 3 * index),
          inverse_ratio(m.inverse_ratio[index]),
          side(regulated == to ? 1 : -1) {}

    // Writes the present ratio into Y.
    NP_FUNCTION void move() const {
        const double was = inverse_ratio, now = inverse_ratio = 1 + side * output_at(m, regulated);
        m.self_admittance[from] += admittances[0] * (now * now - was * was);
        m.mutual_admittance[admittance] += admittances[1] * (now - was);
        m.mutual_admittance[admittance ^ 1] += admittances[2] * (now - was);
    }

    NP_FUNCTION void linearise(Jacobian jacobian) const {
        const Currents currents = by_ratio(m.voltage);
        const auto add = [&](int bus, int off_diagonal, Phasor current) {
            const Phasor change = m.voltage[bus] * conj(current) * (by_level() * (1 - m.is_reference[bus]));
            jacobian.add_by_level(bus, bus == regulated ? -1 : off_diagonal, change);
        };
        add(from, entry, currents.from), add(to, entry ^ 1, currents.to);
    }

    NP_FUNCTION void differentiate_twice() const {
        const double rate = by_level() * m.slope[regulated].im;
        const Currents first = by_ratio(m.voltage), mixed = by_ratio(m.rate);
        const Phasor own = admittances[0] * m.voltage[from] * rate;
        add_rates(from, first.from * rate, (mixed.from + own) * (2 * rate));
        add_rates(to, first.to * rate, mixed.to * (2 * rate));
    }

  private:
    struct Currents {
        Phasor from, to;
    };

    NP_FUNCTION double by_level() const { return -side * m.q_slope[regulated]; }

    // dI/dt at either end.
    NP_FUNCTION Currents by_ratio(const Phasor* voltage) const {
        return {admittances[0] * voltage[from] * (2 * inverse_ratio) + admittances[1] * voltage[to],
                admittances[2] * voltage[from]};
    }

    NP_FUNCTION void add_rates(int bus, Phasor rate, Phasor second_rate) const {
        const double solved = 1 - m.is_reference[bus];
        m.refinement[bus] += m.voltage[bus] * conj(rate) * -solved;
        m.curvature[bus] += (m.rate[bus] * conj(rate) * 2 + m.voltage[bus] * conj(second_rate)) * -solved;
    }
};

// One after another, because several may end at one bus.
template <class Visit>
NP_FUNCTION void for_moving_taps(const Member& m, Visit visit) {
    once([&] {
        for (int index = 0; index < m.taps; ++index) {
            const TapChanger tap(m, index);
            if (m.moves_taps[tap.plant_row] != 0 && m.q_share[tap.regulated] > 0) visit(tap);
        }
    });
}
