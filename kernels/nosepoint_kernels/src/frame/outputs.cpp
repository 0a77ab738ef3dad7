// What the estimator's unknowns imply: see frame/outputs.py.
#include "frame_pass.h"

struct FindOutputs {
    Table<Integer> row_end, column;
    Table<Phasor> coefficient;
    Table<Integer> voltage_unknown;
    Integer first_current, unknown_count;
    const Phasor* unknowns;
    Phasor *outputs, *voltages;
    double* magnitudes;
    Phasor* powers;

    void run() const {
        for (Integer row = 0, entry = 0; row < row_end.count; ++row) {
            Phasor sum{};
            for (; entry < row_end[row]; ++entry) sum += coefficient[entry] * unknowns[column[entry]];
            outputs[row] = sum;
        }
        for (Integer terminal = 0; terminal < voltage_unknown.count; ++terminal) {
            const Phasor voltage = voltages[terminal] = unknowns[voltage_unknown[terminal]];
            magnitudes[terminal] = magnitude(voltage);
            powers[terminal] = voltage * conj(outputs[first_current + terminal]);
        }
    }
};

NP_FRAME_PASS(find_outputs, FindOutputs)
