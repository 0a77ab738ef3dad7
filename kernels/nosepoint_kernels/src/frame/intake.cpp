// A frame's readings on their way into the estimator: see frame/intake.py.
#include "frame_pass.h"

struct ScreenPhasors {
    Table<Integer> voltages;
    Table<double> most;
    double lowest, highest, highest_usual, dead;
    const Phasor *raw, *expected;
    Phasor* phasor;
    bool *present, *implausible;
    bool &has_voltage, &mostly_high;
    double& deepest_fall;

    void run() const {
        for (Integer channel = 0; channel < most.count; ++channel)
            present[channel] = norm(raw[channel]) < most[channel] * most[channel];
        const Phasor overlap = screen_voltages();
        const Phasor turn = norm(overlap) > 0 ? conj(overlap) / magnitude(overlap) : Phasor{1, 0};
        for (Integer channel = 0; channel < most.count; ++channel) {
            const Phasor value = raw[channel];
            phasor[channel] = present[channel] ? value * turn : Phasor{};
            implausible[channel] = !present[channel] && !is_nan(value);
        }
    }

    // Returns the sum of conj(expected) x reading.
    Phasor screen_voltages() const {
        Phasor overlap{};
        Integer high_over_usual = 0;
        has_voltage = false, deepest_fall = 0;
        for (Integer index = 0; index < voltages.count; ++index) {
            const Integer channel = voltages[index];
            if (!present[channel]) continue;
            const double now = magnitude(raw[channel]), was = magnitude(expected[index]);
            const double fall = was > 0 ? 1 - now / was : 0;
            high_over_usual += now > highest_usual ? 1 : -1;
            if (now > dead) deepest_fall = larger(deepest_fall, fall);
            present[channel] = now > lowest && now < highest;
            if (present[channel])
                has_voltage = true, overlap = overlap + conj(expected[index]) * raw[channel];
        }
        mostly_high = high_over_usual > 0;
        return overlap;
    }
};

NP_FRAME_PASS(screen_phasors, ScreenPhasors)

struct CompareChannels {
    Table<double> least;
    double sigmas, least_scale, restless_rate;
    const Phasor* phasor;
    const bool* usable;
    const Phasor *last, *last_change;
    const double *was_restless, *anchor_scale;
    double noise;
    Phasor *latest, *changes;
    double* restlessness;
    bool &moved, &jumped;

    void run() const {
        moved = jumped = false;
        for (Integer at = 0; at < least.count; ++at) {
            latest[at] = usable[at] ? phasor[at] : last[at];
            const Phasor change = changes[at] = is_nan(last[at]) ? Phasor{} : latest[at] - last[at];
            const double scale_squared =
                larger(norm(phasor[at]) + least_scale * least_scale, anchor_scale[at] * anchor_scale[at]);
            const double variance = larger(noise * noise * scale_squared, was_restless[at] / 2);
            const double limit = sigmas * sqrt(variance) + least[at];
            const double square = smaller(norm(change), limit * limit / 4);
            restlessness[at] = was_restless[at] + restless_rate * (square - was_restless[at]);
            if (!(norm(change) > limit * limit)) continue;
            moved = true;
            jumped |= magnitude(change - last_change[at]) > limit + magnitude(last_change[at]) / 2;
        }
    }
};

NP_FRAME_PASS(compare_channels, CompareChannels)
