// CUDA twin of resample.resample: one thread for each output sample.
extern "C" __global__ void resample(
    const float* __restrict__ source, int channels, int source_samples,
    const double* __restrict__ origin, int periods, int period, double step,
    const float* __restrict__ table, int phases, int taps, float* __restrict__ result)
{
    const int sample = blockIdx.x * blockDim.x + threadIdx.x;
    const int samples = periods * period;
    if (sample >= samples) return;
    const int k = sample / period;
    const double offset = origin[periods + k] + (sample % period) * step;
    const int whole = (int)offset;
    const float* weights = table + (int)((offset - whole) * phases + 0.5) * taps;
    const long long first = (long long)origin[k] + whole + 1 - taps / 2;
    for (int channel = 0; channel < channels; ++channel) {
        const float* near = source + (long long)channel * source_samples + first;
        float total = 0.0f;
        for (int tap = 0; tap < taps; ++tap) total += near[tap] * weights[tap];
        result[(long long)channel * samples + sample] = total;
    }
}
