// CUDA twin of filters.convolve, whose taps come reversed: one thread for each sample.
extern "C" __global__ void correlate(
    const float* __restrict__ rows, int count, int samples, const float* __restrict__ taps,
    int length, float* __restrict__ result)
{
    const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (at >= (long long)count * samples) return;
    const int first = (int)(at % samples) - length / 2;
    float total = 0.0f;
    for (int k = first < 0 ? -first : 0; k < length && first + k < samples; ++k)
        total += rows[at - length / 2 + k] * taps[k];
    result[at] = total;
}
