// What each PMU sees by itself: see frame/readings.py.
#include <algorithm>

#include "frame_pass.h"

struct Pmus {
    Table<Integer> station;
    Table<bool> is_current;
    Table<Integer> voltage_channel;
    double least_voltage, least_current, current_weight, least_noise;

    Integer count() const { return voltage_channel.count; }

    Phasor voltage(Integer pmu, const Phasor* values) const {
        return voltage_channel[pmu] < 0 ? Phasor{NP_NAN, NP_NAN} : values[voltage_channel[pmu]];
    }

    double fall(double was, double now) const {
        return known_or_zero((was - now) / larger(was, least_voltage));
    }

    void find_changes(const Phasor* before, const Phasor* after, double* of_voltage,
                      double* of_current) const {
        double* const size = of_voltage;
        for (Integer pmu = 0; pmu < count(); ++pmu) size[pmu] = of_current[pmu] = 0;
        for (Integer channel = 0; channel < station.count; ++channel) {
            if (!is_current[channel]) continue;
            size[station[channel]] += known_or_zero(norm(before[channel]));
            of_current[station[channel]] += known_or_zero(norm(after[channel] - before[channel]));
        }
        for (Integer pmu = 0; pmu < count(); ++pmu) {
            of_current[pmu] = sqrt(of_current[pmu]) / larger(sqrt(size[pmu]), least_current);
            of_voltage[pmu] = fabs(fall(magnitude(voltage(pmu, before)), magnitude(voltage(pmu, after))));
        }
    }
};

struct PmuChanges : Pmus {
    const Phasor *before, *after;
    double *of_voltage, *of_current;

    void run() const { find_changes(before, after, of_voltage, of_current); }
};

NP_FRAME_PASS(pmu_changes, PmuChanges)

inline double median(double* values, Integer count) {
    double* const upper = values + count / 2;
    std::nth_element(values, upper, values + count);
    return count % 2 ? *upper : (*upper + *std::max_element(values, upper)) / 2;
}

struct FollowPmus : Pmus {
    const Phasor *raw, *last_raw, *last_local, *last_smooth;
    const double *last_angle, *last_noise, *last_usual;
    double smoothing_share, noise_share, rising_share, falling_share;
    Phasor *local, *smooth;
    bool *reporting, *changed;
    double *present, *recent, *sag, *angle, *turn, *jump, *noise, *usual;

    // `present`, `recent` and `sag` serve as scratch until their own turn comes.
    void run() const {
        for (Integer pmu = 0; pmu < count(); ++pmu) {
            const Phasor now = voltage(pmu, raw);
            const double size = magnitude(now);
            present[pmu] = now.re / size, recent[pmu] = -now.im / size, reporting[pmu] = changed[pmu] = false;
            angle[pmu] = is_known(now) && size > least_voltage ? atan2(now.im, now.re) : NP_NAN;
        }
        for (Integer channel = 0; channel < station.count; ++channel) follow_channel(channel);
        unwrap_angles();
        find_changes(last_local, local, jump, sag);
        for (Integer pmu = 0; pmu < count(); ++pmu) {
            jump[pmu] = larger(larger(jump[pmu], fabs(turn[pmu])), current_weight * sag[pmu]);
            present[pmu] = magnitude(voltage(pmu, local));
            recent[pmu] = magnitude(voltage(pmu, last_smooth));
            sag[pmu] = fall(recent[pmu], present[pmu]);
            learn(pmu);
        }
    }

    void learn(Integer pmu) const {
        const double lesson = smaller(larger(jump[pmu], least_noise), 4 * last_noise[pmu]) - last_noise[pmu];
        noise[pmu] = last_noise[pmu] + noise_share * lesson * changed[pmu];
        const double was = last_usual[pmu], rise = present[pmu] - was;
        usual[pmu] = is_nan(was) ? present[pmu] : was + (rise < 0 ? falling_share : rising_share) * rise;
    }

    static bool is_known(Phasor value) { return is_finite(value.re) && is_finite(value.im); }

    void follow_channel(Integer channel) const {
        const Integer pmu = station[channel];
        const Phasor value = raw[channel], last = last_raw[channel], mean = last_smooth[channel];
        Phasor turned = last_local[channel];
        if (is_known(value)) {
            reporting[pmu] = true, changed[pmu] |= value.re != last.re || value.im != last.im;
            turned = is_nan(angle[pmu]) ? Phasor{magnitude(value), 0} : value * Phasor{present[pmu], recent[pmu]};
        }
        local[channel] = turned;
        smooth[channel] = is_nan(mean) ? turned : mean + (turned - mean) * smoothing_share;
    }

    void unwrap_angles() const {
        Integer known = 0;
        double first = 0;
        for (Integer pmu = 0; pmu < count(); ++pmu) {
            if (is_nan(turn[pmu] = angle[pmu] - last_angle[pmu])) continue;
            if (known == 0) first = turn[pmu];
            turn[pmu] -= first;
            sag[known++] = turn[pmu] -= 2 * M_PI * floor(turn[pmu] / (2 * M_PI) + 0.5);
        }
        const double middle = known ? median(sag, known) : 0;
        for (Integer pmu = 0; pmu < count(); ++pmu) {
            turn[pmu] = known_or_zero(turn[pmu] - middle);
            angle[pmu] =
                is_nan(last_angle[pmu]) ? angle[pmu] - (first + middle) : last_angle[pmu] + turn[pmu];
        }
    }
};

NP_FRAME_PASS(follow_pmus, FollowPmus)
