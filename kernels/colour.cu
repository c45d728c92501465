// CUDA twin of the loop in colour._misfit: one block for each second, one thread for each ratio.
__device__ float power(const float* products, long long at, long long stride, const float* weight)
{
    return products[at] * weight[0] + products[at + stride] * weight[1]
         + products[at + 2 * stride] * weight[2];
}

extern "C" __global__ void colour(
    const float* __restrict__ on, const float* __restrict__ between,
    const float* __restrict__ floors, const float* __restrict__ intruding,
    const float* __restrict__ shape, const float* __restrict__ weights, int seconds,
    int harmonics, double offset, double largest, float* __restrict__ result)
{
    const long long second = blockIdx.x;
    const int state = threadIdx.x, states = blockDim.x;
    const float weight[3] = {weights[state], weights[states + state], weights[2 * states + state]};
    const long long on_stride = (long long)seconds * harmonics;
    const long long between_stride = (long long)seconds * (harmonics + 1);

    float total = 1.0f;
    float above = power(between, second * (harmonics + 1), between_stride, weight);
    for (int h = 0; h < harmonics; ++h) {
        const float below = above;
        above = power(between, second * (harmonics + 1) + h + 1, between_stride, weight);
        const float least = floors[second * harmonics + h];
        const float noise = sqrtf(fabsf((below + least) * (above + least)))
                          + intruding[second * harmonics + h] * shape[second * states + state];
        const float signal = power(on, second * harmonics + h, on_stride, weight) + least;
        total *= fminf((float)offset + signal / noise, (float)largest);
    }
    result[second * states + state] = total;
}
