// Which plants show a reactive limit: see frame/plant_limits.py.
#include "frame_pass.h"

struct ShowLimits {
    Table<double> rated, droops;
    double confirming_s, near_sag, most_droop, kept_share, least_answer, least_limit, near_limit, most_limit;
    const bool* seen;
    const double *voltages, *outputs, *active, *whole;
    const double *last_held, *last_held_output, *last_reference, *last_sunk_s, *last_shown, *last_running;
    double clear_sag, quiet_s, rising_share, settling_share;
    double *held, *held_output, *reference, *sunk_s, *shown, *running;

    void run() const {
        for (Integer plant = 0; plant < rated.count; ++plant) judge(plant);
    }

    void judge(Integer at) const {
        const double voltage = voltages[at], output = outputs[at], droop = droops[at];
        const double most = rated[at] * last_running[at], sag = last_held[at] - voltage;
        const double answer = (output - last_held_output[at]) / most;
        const bool limited = last_sunk_s[at] >= confirming_s;
        const bool drooped = answer > least_answer && sag < most_droop * answer;
        const bool near = output > near_limit * (is_nan(most) ? last_shown[at] : smaller(most, last_shown[at]));
        const bool lowered = answer < -least_answer && !limited && (!near || sag < near_sag / 2);
        const bool regulates = drooped || lowered || !seen[at] || !(output > least_limit * most);
        const double least = (near ? near_sag : clear_sag) / (1 + limited);
        const bool sunk = !regulates && sag > least &&
                          (droop == 0 || voltage + droop * output < last_reference[at] - least);
        sunk_s[at] = sunk ? last_sunk_s[at] + quiet_s : 0;

        const double follows = regulates ? 1 : rising_share * (sag < 0), settles = settling_share * !near;
        held_output[at] = last_held_output[at] + follows * (output - last_held_output[at]);
        const double highest = larger(voltage, last_reference[at] - droop * held_output[at]);
        held[at] = smaller(last_held[at] - follows * sag, highest);
        reference[at] =
            last_reference[at] + settles * (held[at] + droop * held_output[at] - last_reference[at]);

        const bool exceeds = !sunk && output > last_shown[at] + least_answer * most;
        const bool at_limit = sunk_s[at] >= confirming_s && output < most_limit * rated[at];
        shown[at] = at_limit ? output : exceeds || is_nan(most) ? NP_NAN : last_shown[at];
        running[at] = active[at] > kept_share * whole[at] || output > most_limit * most ? 1 : last_running[at];
    }
};

NP_FRAME_PASS(show_limits, ShowLimits)
