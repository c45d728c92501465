// CUDA twin of sct.search: one block of one warp for each window, its threads striding the samples.
#define THREADS 32

// The energy, or the squared amplitude, of the least-squares sinusoid. Every thread gets it.
__device__ float fit(const float* samples, int count, const float* wave, int length, bool amplitude)
{
    __shared__ float partial[4][THREADS + 1];
    float along = 0.0f, across = 0.0f, cc = 0.0f, cs = 0.0f;
    for (int n = threadIdx.x; n < count; n += THREADS) {
        const float cosine = wave[n], sine = wave[length + n];
        along += samples[n] * cosine;
        across += samples[n] * sine;
        cc += cosine * cosine;
        cs += cosine * sine;
    }
    __syncthreads();
    partial[0][threadIdx.x] = along, partial[1][threadIdx.x] = across;
    partial[2][threadIdx.x] = cc, partial[3][threadIdx.x] = cs;
    __syncthreads();
    if (threadIdx.x < 4) {
        float total = 0.0f;
        for (int i = 0; i < THREADS; ++i) total += partial[threadIdx.x][i];
        partial[threadIdx.x][THREADS] = total;
    }
    __syncthreads();
    along = partial[0][THREADS], across = partial[1][THREADS];
    cc = partial[2][THREADS], cs = partial[3][THREADS];
    const float ss = count - cc, determinant = fmaxf(cc * ss - cs * cs, 1e-6f);
    const float a = (along * ss - across * cs) / determinant;
    const float b = (across * cc - along * cs) / determinant;
    return amplitude ? a * a + b * b : a * along + b * across;
}

extern "C" __global__ void sct(
    const float* __restrict__ signal, int channels, int samples, const int* __restrict__ start,
    const int* __restrict__ stop, int windows, const float* __restrict__ waves, int length,
    int largest, int* centre, float* __restrict__ energy)
{
    const int window = blockIdx.x, count = stop[window] - start[window];
    const float* first = signal + start[window];
    int best = centre[window];
    float best_merit = -1.0f;
    for (int step = 4; step > 0; step /= 2) {
        const int middle = best, reach = step == 4 ? 12 : step;
        for (int bpm = middle - reach; bpm <= middle + reach; bpm += step) {
            if (bpm == middle && step < 4) continue;
            const float merit = fit(first, count, waves + 2 * length * bpm, length, largest);
            if (merit > best_merit) best = bpm, best_merit = merit;
        }
    }
    for (int channel = 0; channel < channels; ++channel) {
        const float* own = first + (long long)channel * samples;
        const float removed = fit(own, count, waves + 2 * length * best, length, false);
        if (threadIdx.x == 0) energy[(long long)channel * windows + window] = removed;
    }
    if (threadIdx.x == 0) centre[window] = best;
}
