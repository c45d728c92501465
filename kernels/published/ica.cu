// CUDA twin of ica._pair_moments: one block of one warp for each window.
#define THREADS 32

// Replaces each thread's COUNT values by their sums over the block.
template <int COUNT> __device__ void sum_over_block(float (&values)[COUNT])
{
    __shared__ float partial[COUNT][THREADS + 1];
    __syncthreads();
#pragma unroll
    for (int k = 0; k < COUNT; ++k) partial[k][threadIdx.x] = values[k];
    __syncthreads();
    if (threadIdx.x < COUNT) {
        float total = 0.0f;
        for (int i = 0; i < THREADS; ++i) total += partial[threadIdx.x][i];
        partial[threadIdx.x][THREADS] = total;
    }
    __syncthreads();
#pragma unroll
    for (int k = 0; k < COUNT; ++k) values[k] = partial[k][THREADS];
}

extern "C" __global__ void ica(
    const float* __restrict__ pair, int samples, const int* __restrict__ start,
    const int* __restrict__ stop, int windows, float* __restrict__ result)
{
    const int window = blockIdx.x, count = stop[window] - start[window];
    const float* x = pair + start[window];
    const float* y = x + samples;
    const float share = 1.0f / (count > 1 ? count : 1);

    float sums[2] = {};
    for (int n = threadIdx.x; n < count; n += THREADS) sums[0] += x[n], sums[1] += y[n];
    sum_over_block(sums);
    const float mean_x = sums[0] * share, mean_y = sums[1] * share;

    float second[2] = {};
    for (int n = threadIdx.x; n < count; n += THREADS) {
        second[0] += (x[n] - mean_x) * (x[n] - mean_x);
        second[1] += (x[n] - mean_x) * (y[n] - mean_y);
    }
    sum_over_block(second);
    const float gain = second[1] / (second[0] + 1e-30f);

    float rest[5] = {};
    for (int n = threadIdx.x; n < count; n += THREADS) {
        const float u = x[n] - mean_x, v = y[n] - mean_y - gain * u;
        rest[0] += v * v, rest[1] += u * u * u, rest[2] += u * u * v;
        rest[3] += v * v * u, rest[4] += v * v * v;
    }
    sum_over_block(rest);

    if (threadIdx.x != 0) return;
    result[window] = gain;
    result[windows + window] = second[0] * share;
#pragma unroll
    for (int k = 0; k < 5; ++k) result[(long long)(k + 2) * windows + window] = rest[k] * share;
}
