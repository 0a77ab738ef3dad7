// The estimator's errors, as rows of unit variance, and what those say of the fit: see frame/residuals.py.
#include "frame_pass.h"

enum class Expects : Integer { no_current, power, voltage, limit };

struct WeighErrors {
    Table<Phasor> target, axis, weights, correction;
    Table<Expects> expects;
    Table<Phasor> planned, scaling;
    Table<double> held;
    const Phasor *readings, *outputs, *factor, *load_factor;
    const double* magnitude;
    const Phasor* power;
    Phasor* residual;

    void run() const {
        for (Integer row = 0; row < correction.count; ++row)
            put(row, target[row] - outputs[row] + readings[row] * correction[row]);
        for (Integer row = correction.count; row < target.count; ++row) put(row, target[row] - outputs[row]);
        for (Integer terminal = 0; terminal < held.count; ++terminal)
            if (expects[terminal] != Expects::no_current)
                put(correction.count + terminal, shortfall(terminal));
    }

    void put(Integer row, Phasor error) const {
        residual[row] = by_parts(error * conj(axis[row]), weights[row]);
    }

    Phasor shortfall(Integer at) const {
        const Phasor expected =
            planned[at] + scaling[at] * factor[at].re + Phasor{0, scaling[at].im * factor[at].im};
        Phasor error = by_parts(expected, load_factor[at]) - power[at];
        if (expects[at] == Expects::voltage) error.im = held[at] - magnitude[at];
        if (expects[at] == Expects::limit) error.im = held[at] - power[at].im;
        return error;
    }
};

NP_FRAME_PASS(weigh_errors, WeighErrors)

struct ScreenResiduals {
    Table<double> scale;
    Table<bool> is_firm, is_telling_soft, is_load;
    const Phasor* residual;
    double* __restrict normalised;
    double &worst_firm, &worst_soft, &firm, &telling_soft, &load_sizes;

    void run() const {
        double worst[2] = {}, of_firm = 0, of_soft = 0, of_loads = 0;
        bool is_known = true;
        for (Integer row = 0; row < scale.count; ++row) {
            const double square = norm(residual[row]), value = normalised[row] = square * scale[row];
            if (value > worst[is_firm[row]]) worst[is_firm[row]] = value;
            is_known &= is_finite(value);
            of_firm += is_firm[row] ? square : 0, of_soft += is_telling_soft[row] ? square : 0;
            of_loads += is_load[row] ? residual[row].re * residual[row].re : 0;
        }
        worst_firm = is_known ? worst[true] : NP_NAN, worst_soft = is_known ? worst[false] : NP_NAN;
        firm = of_firm, telling_soft = of_soft, load_sizes = of_loads;
    }
};

NP_FRAME_PASS(screen_residuals, ScreenResiduals)
