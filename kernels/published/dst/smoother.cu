// CUDA twin of smoother.smooth_runs: one thread for each run.
extern "C" __global__ void smoother(
    const float* __restrict__ values, const bool* __restrict__ confident,
    const int* __restrict__ runs, int run_count, int direction,
    const double* __restrict__ coefficients, double largest_step, float* __restrict__ result)
{
    const int run = blockIdx.x * blockDim.x + threadIdx.x;
    if (run >= run_count) return;
    const int first = runs[run], last = runs[run_count + run];
    double x1 = 0, x2 = 0, y1 = 0, y2 = 0, y3 = 0;
    int previous = -1;
    for (int count = 0; count < last - first; ++count) {
        const int step = direction > 0 ? first + count : last - 1 - count;
        double x = values[step];
        const int mode = confident[step];
        if (x != x) {
            previous = -1;
            continue;
        }
        if (previous < 0) y1 = x;
        if (mode != previous) x1 = x2 = y2 = y3 = y1;
        x = fmin(fmax(x, y1 - largest_step), y1 + largest_step);
        const double* c = coefficients + 6 * mode;
        const double y = c[0] * x + c[1] * x1 + c[2] * x2 + c[3] * y1 + c[4] * y2 + c[5] * y3;
        x2 = x1, x1 = x, y3 = y2, y2 = y1, y1 = y, previous = mode;
        result[step] = (float)y;
    }
}
