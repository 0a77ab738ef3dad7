// Which plants are at a reactive limit: frame/regulation.py gives the reason for each step.
#include "frame_pass.h"

struct JudgePlants {
    Table<double> q_min, q_max;
    Table<bool> running, has_limits, seen;
    Table<double> reactive_sigma, voltage_sigma;
    double near_sigmas, restart_sigmas, averaging, lost_hold, setpoint_sigma;
    const Integer* last_limit;
    const double *last_remembered, *last_reactive, *last_voltage, *present_reactive, *present_voltage,
        *masked;
    bool is_settled;
    Integer* limits;
    double *remembered, *mean_reactive, *mean_voltage, *setpoint;
    bool* surely_limited;

    void run() const {
        for (Integer plant = 0; plant < q_min.count; ++plant) judge(plant);
    }

    double averaged(double mean, double value, double sigma) const {
        return fabs(value - mean) < restart_sigmas * sigma ? value - (1 - averaging) * (value - mean) : value;
    }

    void judge(Integer at) const {
        const double reactive = averaged(last_reactive[at], present_reactive[at], reactive_sigma[at]);
        const double voltage = averaged(last_voltage[at], present_voltage[at], voltage_sigma[at]);
        const double above = reactive - q_max[at], below = q_min[at] - reactive;
        const double sag = (last_remembered[at] - voltage) / voltage_sigma[at];
        const double excess = larger(above, below) / reactive_sigma[at];
        const bool narrow = smaller(above, below) > -near_sigmas * reactive_sigma[at];
        const int side = (narrow ? sag > 0 : above > below) ? 1 : -1, hysteresis = last_limit[at] ? 1 : -1;
        const bool near = has_limits[at] && excess + hysteresis > -near_sigmas - 1;
        const bool limited = near && excess + larger(side * sag, -2) + hysteresis > 0;
        const bool within_reach =
            has_limits[at] && seen[at] && masked[at] > 0 && (above + masked[at] > 0 || below > 0);
        const bool has_lost_hold = within_reach && sag - lost_hold / voltage_sigma[at] + 2 * hysteresis > 0;
        const int limit = has_lost_hold ? 1 : side * limited;
        const bool may_be_sinking = within_reach && voltage < last_remembered[at];
        const bool holding = running[at] && seen[at] && !near && !may_be_sinking && is_settled;
        remembered[at] = holding ? voltage : last_remembered[at];

        const double departure = limit * (remembered[at] - present_voltage[at]) / voltage_sigma[at];
        const bool rescheduled = limit < 0 && below < 0 && voltage < remembered[at] + setpoint_sigma;
        surely_limited[at] = departure > near_sigmas && limit * sag > near_sigmas && !rescheduled;
        setpoint[at] = departure > 0 ? remembered[at] : present_voltage[at];
        limits[at] = limit, mean_reactive[at] = reactive, mean_voltage[at] = voltage;
    }
};

NP_FRAME_PASS(judge_plants, JudgePlants)
