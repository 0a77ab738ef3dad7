// Plants whose output x is not their reactive power: see controls.py. With x = f(P, Q, |V|), and Q what the
// network takes from the plant, the reactive equation becomes (f - x)/f_Q = 0. That scale keeps it in Mvar.
#pragma once
#include "equations.h"
#include "jet.h"

constexpr double least_output_slope = 0.02;  // f_Q is 0 where a machine pulls out of step

struct Plant {
    const Member& m;
    int row, bus, regulated, entry;

    NP_FUNCTION Plant(const Member& m, int index)
        : m(m),
          row(m.plant_row[index]),
          bus(m.plant_bus[index]),
          regulated(m.regulated_bus[bus]),
          entry(m.plant_entry[index]) {}

    // Amends what `assemble` wrote for Q = x.
    NP_FUNCTION void linearise(Jacobian jacobian, double active) const {
        m.by_output[row] = 1, m.by_active[row] = m.by_voltage[row] = 0;
        if (!is_special()) return;
        const double output = output_at(m, bus), reactive = output - m.correction[bus].im;
        double surplus = -reactive;
        m.by_output[row] = 0;
        if (m.moves_taps[row] == 0) {
            m.plant_active[row] = active, m.plant_reactive[row] = reactive;
            find_saturation();
            const Jet by_reactive = output_along(0, 1, 0);
            const double scale = m.by_output[row] = 1 / larger(by_reactive.slope, least_output_slope);
            m.by_active[row] = -scale * output_along(1, 0, 0).slope;
            m.by_voltage[row] = -scale * output_along(0, 0, 1).slope;
            surplus = scale * (output - by_reactive.value);
        }
        const double growth = m.by_active[row] * m.injection_growth[bus];
        m.correction[bus].im = surplus, m.slope[bus].im += growth, m.by_loading[bus].im -= growth;
        m.by_level[bus].im -= m.by_voltage[row] * m.magnitude_slope[bus];
        jacobian.add_by_level(bus, entry, {0, (m.by_output[row] - 1) * m.q_slope[bus]});
    }

    // Amends what `differentiate_twice` wrote. `balancing` is the rate of the plant's part in the balance.
    NP_FUNCTION void differentiate_twice(double balancing) const {
        if (!is_special()) return;
        const double output = -m.q_slope[bus] * m.slope[regulated].im;
        const double voltage = m.magnitude_slope[bus] * m.slope[bus].im;
        const double growing = m.injection_growth[bus];
        const double reactive =
            m.by_output[row] * output + m.by_active[row] * balancing + m.by_voltage[row] * voltage;
        m.refinement[bus].im -= output - reactive;
        if (m.moves_taps[row] != 0) return;
        const Jet bent = output_along(balancing + growing, reactive + m.by_active[row] * growing, voltage);
        m.curvature[bus].im -= m.by_output[row] * bent.bend;
    }

  private:
    NP_FUNCTION bool is_special() const {
        if (!(m.q_share[bus] > 0)) return false;
        const bool follows_voltage = m.output_current_share[row] != 0 || m.output_impedance_share[row] != 0;
        return m.moves_taps[row] != 0 || m.rating[row] > 0 || follows_voltage;
    }

    NP_FUNCTION void find_saturation() const {
        if (!(m.rating[row] > 0)) return;
        const double voltage = m.magnitude[bus], drop = m.xl[row] / (m.rating[row] * voltage);
        const Phasor air_gap{voltage + drop * m.plant_reactive[row], drop * m.plant_active[row]};
        m.saturation[row] = pow(norm(air_gap), m.saturation_n[row] / 2);
    }

    // f, as P, Q and |V| move at these rates.
    NP_FUNCTION Jet output_along(double active_rate, double reactive_rate, double voltage_rate) const {
        const Jet active{m.plant_active[row], active_rate}, reactive{m.plant_reactive[row], reactive_rate};
        const Jet voltage{m.magnitude[bus], voltage_rate};
        if (m.rating[row] > 0)
            return (field_current(active, reactive, voltage) + -1.0) * (m.rating[row] / m.xd[row]);
        const Jet factor = (voltage + -1.0) * m.output_current_share[row] +
                           (voltage * voltage + -1.0) * m.output_impedance_share[row] + 1.0;
        return reactive * inverse(factor);
    }

    NP_FUNCTION Jet field_current(Jet active, Jet reactive, Jet voltage) const {
        const double xl = m.xl[row];
        const Jet per_power = inverse(voltage * m.rating[row]);
        const Jet in_phase = active * per_power, lagging = reactive * per_power;
        const Jet gap_along = voltage + lagging * xl, gap_across = in_phase * xl;
        const Jet gap_squared = gap_along * gap_along + gap_across * gap_across;
        const Jet saturation =
            gap_squared.raised(m.saturation_n[row] / 2, m.saturation[row]) * m.saturation_m[row] + 1.0;
        const Jet relief = inverse(saturation), xq = relief * (m.xq[row] - xl) + xl;
        const Jet along = voltage + xq * lagging, across = xq * in_phase;
        const Jet internal = root(along * along + across * across);
        const Jet direct = (internal - voltage * along * inverse(internal)) * inverse(xq);
        return saturation * internal + direct * (m.xd[row] - m.xq[row]);
    }
};
