// The GPU's entry points. A block is the team of team.h, and takes members of the batch one after another.
// It has its own `work`, and keeps the addresses of its arrays in shared memory.
#include "outages.h"

extern "C" __global__ void __launch_bounds__(most_threads, 4)
    trace_batch(const int* table, double* given, double* returned, double* work, Sizes* sizes, int count) {
    __shared__ Member m;
    for (long index = blockIdx.x; index < count; index += gridDim.x) {
        once([&] {
            m.lay_out(table, given + index * sizes->given, returned + index * sizes->returned,
                      work + blockIdx.x * sizes->whole);
        });
        solve_problem(m);
    }
}

extern "C" __global__ void __launch_bounds__(most_threads, 4)
    outage_batch(const int* table, double* given, const double* losses, Summary* summaries, double* work,
                 Sizes* sizes, int count) {
    __shared__ Member m;
    __shared__ Intact intact;
    once([&] { lay_out_for_outages(m, intact, table, given, work + blockIdx.x * sizes->whole); });
    solve_outages(m, intact, losses, summaries, blockIdx.x, gridDim.x, count);
}

extern "C" __global__ void measure(const int* table, Sizes* sizes) {
    __shared__ Member m;
    once([&] { m.lay_out(table, nullptr, nullptr, nullptr), *sizes = m.sizes; });
}
