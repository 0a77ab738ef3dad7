// The GPU's entry points: one kernel for each stage, and one thread for each member.
// The loop around them is in compiled/cuda.py.
#include "stages.h"

constexpr int warp_size = 32;

#define NP_STAGE(name, ...)                                                                                  \
    extern "C" __global__ void name(const int* table, const double* given, double* returned, double* memory, \
                                    Control* controls, int* any_unfinished, int count) {                     \
        const long index = blockIdx.x * blockDim.x + threadIdx.x, lane = index % warp_size;                  \
        if (index >= count) return;                                                                          \
        const Structure structure(table);                                                                    \
        const long size = Member<double, 0>(structure, memory).size;                                         \
        const Member<double, warp_size> m(structure, memory + (index - lane) * size + lane);                 \
        [[maybe_unused]] Control& control = controls[index];                                                 \
        [[maybe_unused]] const auto itself = [&](auto stage) { stage(m); };                                  \
        [[maybe_unused]] const auto is_balanced = [&] { return Balance(structure, m).is_shared(); };         \
        __VA_ARGS__;                                                                                         \
    }

NP_STAGE(begin_stage, begin(structure, m, control, given + index * m.given))
NP_STAGE(form_stage, if (control.phase != finished) form_equations(structure, m, has_controls(m), itself))
NP_STAGE(solve_stage, if (control.phase != finished) solve_equations(structure, m, is_balanced(), itself))
NP_STAGE(correct_stage, correct(structure, m, control))
NP_STAGE(curve_stage,
         if (control.phase == anchoring) curve(structure, m, has_controls(m), is_balanced(), itself))
NP_STAGE(predict_stage, predict(structure, m, control); if (control.phase != finished) any_unfinished[0] = 1)
NP_STAGE(look_back_stage, if (has_nose(m)) aim(structure, m, control), look_back(structure, m))
NP_STAGE(impedances_stage, if (m.wants_impedances[0] != 0) find_impedances(structure, m))
NP_STAGE(report_stage, report(structure, m, control, returned + index * (m.returned_to - m.returned_from)))

extern "C" __global__ void measure_stage(const int* table, long long* sizes) {
    double unused;
    measure(Structure(table), &unused, sizes);
}
