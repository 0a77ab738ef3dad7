// Where the controls of controls.py enter a trace. Each function serves one member, and amends the plain
// equations at its few plants and transformers, so that a problem with no controls pays nothing for them.
#pragma once
#include "balance.h"
#include "plants.h"
#include "tap_changers.h"

template <class M>
NP_FUNCTION bool has_controls(const M& m) {
    return m.has_controls[0] != 0;
}

template <class M>
NP_FUNCTION void begin_controls(const Structure& structure, const M& m) {
    m.balance_weights.set(0, {});
    if (!has_controls(m)) return;
    for (int tap = 0; tap < structure.taps; ++tap) m.inverse_ratio[tap] = 1;
    for (int index = 0; index < structure.plants; ++index) {
        const Plant<M> plant(structure, m, index);
        m.held_droop[plant.regulated] += m.q_share[plant.bus] * m.q_share[plant.bus] * m.droop[plant.row];
    }
    Balance<M>(structure, m).swap(m.angle, m.balance);
}

template <class M>
NP_FUNCTION void before_assembly(const Structure& structure, const M& m) {
    if (!has_controls(m)) return;
    for (int tap = 0; tap < structure.taps; ++tap) TapChanger<M>(structure, m, tap).move();
    Balance<M>(structure, m).swap(m.angle, m.balance);
}

template <class M>
NP_FUNCTION void after_assembly(const Structure& structure, const M& m) {
    for (int bus = 0; bus < structure.buses; ++bus) m.by_balance.set(bus, {});
    if (!has_controls(m)) return;
    const Balance<M> balance(structure, m);
    balance.swap(m.angle, m.balance);
    balance.replace_angle_column();
    for (int index = 0; index < structure.plants; ++index) {
        const Plant<M> plant(structure, m, index);
        const int bus = plant.bus;
        const double added = balance.added_power(plant.row);
        m.solutions.columns.parts[4L * bus] += added;
        plant.linearise(structure.plant_entry[index],
                        m.injection(bus).re + m.injection_growth[bus] * m.rise[0] + added);
        m.by_balance.add(bus, Phasor{1, m.by_active[plant.row]} * -balance.added_power_slope(plant.row));
    }
    for (int tap = 0; tap < structure.taps; ++tap) TapChanger<M>(structure, m, tap).linearise();
}

// The tangent's k is no angle, so it is set aside while the network is differentiated.
template <class M>
NP_FUNCTION void before_differentiation(const Structure& structure, const M& m) {
    const Balance<M> balance(structure, m);
    if (!balance.is_shared()) return;
    m.balance_rate[0] = m.tangent(balance.bus).re;
    m.tangent.parts[2L * balance.bus] = 0;
}

template <class M>
NP_FUNCTION void after_differentiation(const Structure& structure, const M& m) {
    if (!has_controls(m)) return;
    const Balance<M> balance(structure, m);
    const double rate = balance.is_shared() ? m.tangent.parts[2L * balance.bus] = m.balance_rate[0] : 0;
    for (int index = 0; index < structure.plants; ++index) {
        const Plant<M> plant(structure, m, index);
        const double balancing = balance.added_power_slope(plant.row) * rate;
        m.residual.add(plant.bus, {-balancing, 0});
        plant.differentiate_twice(balancing);
    }
    for (int tap = 0; tap < structure.taps; ++tap) TapChanger<M>(structure, m, tap).differentiate_twice();
}

template <class M>
NP_FUNCTION void add_plants_by_magnitude(const Structure& structure, const M& m) {
    if (!has_controls(m)) return;
    for (int index = 0; index < structure.plants; ++index) {
        const Plant<M> plant(structure, m, index);
        m.by_magnitude[plant.bus] += m.multipliers(plant.bus).im * m.by_voltage[plant.row];
    }
}
