// CUDA twin of tracker._forward_backward: one block for each run, one thread for each state.
#define THREADS 256

// The sum over the block, in a fixed order so that results repeat.
__device__ float block_sum(float value, float* values, float* partial)
{
    __syncthreads();
    values[threadIdx.x] = value;
    __syncthreads();
    if (threadIdx.x < 16) {
        float total = 0.0f;
        for (int i = threadIdx.x; i < THREADS; i += 16) total += values[i];
        partial[threadIdx.x] = total;
    }
    __syncthreads();
    float total = 0.0f;
    for (int i = 0; i < 16; ++i) total += partial[i];
    return total;
}

// Moves the beliefs that block_sum has just left in `values`.
__device__ float advance(const float* values, float total, const float* drift, int reach, float jump)
{
    float moved = 0.0f;
    for (int distance = -reach; distance <= reach; ++distance) {
        const int from = (int)threadIdx.x + distance;
        if (from >= 0 && from < THREADS) moved += drift[reach + distance] * values[from];
    }
    return jump + moved / total;
}

extern "C" __global__ void tracker(
    const float* __restrict__ likelihood, int steps, int states, const int* __restrict__ runs,
    int run_count, const float* __restrict__ drift, int reach, double jump,
    float* __restrict__ posterior, float* __restrict__ evidence)
{
    __shared__ float values[THREADS];
    __shared__ float partial[16];
    const int run = blockIdx.x;
    const int first = run < run_count ? runs[run] : steps;
    const int last = run < run_count ? runs[run_count + run] : steps;
    const bool live = (int)threadIdx.x < states;

    // Each block clears the gap before its run, and one more block that after the last.
    for (int step = run ? runs[run_count + run - 1] : 0; step < first; ++step) {
        if (live) posterior[(long long)step * states + threadIdx.x] = 0.0f;
        if (threadIdx.x == 0) evidence[step] = 1.0f;
    }

    float belief = 1.0f;
    for (int step = first; step < last; ++step) {
        const long long at = (long long)step * states + threadIdx.x;
        const float weighed = live ? belief * likelihood[at] : 0.0f;
        const float total = block_sum(weighed, values, partial);
        if (live) posterior[at] = weighed;
        if (threadIdx.x == 0) evidence[step] = total;
        belief = advance(values, total, drift, reach, (float)jump);
    }
    belief = 1.0f;
    for (int step = last - 1; step >= first; --step) {
        const long long at = (long long)step * states + threadIdx.x;
        const float both = live ? belief * posterior[at] : 0.0f;
        const float total = block_sum(both, values, partial);
        if (live) posterior[at] = both / total;
        const float weighed = live ? belief * likelihood[at] : 0.0f;
        belief = advance(values, block_sum(weighed, values, partial), drift, reach, (float)jump);
    }
}
