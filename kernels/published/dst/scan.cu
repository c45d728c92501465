// CUDA twin of scan.scan_power: one block for each window. Its threads first share out the Gram
// matrix, then the trial ratios. Loops are unrolled to MAX_LAGS so the system stays in registers.
#define MAX_LAGS 8
#define TILE 512
#define Y (2 * MAX_LAGS)  // The selected signal's place in the Gram matrix.

extern "C" __global__ void scan(
    const float* __restrict__ signal, int samples, int selected, const int* __restrict__ start,
    const int* __restrict__ stop, const double* __restrict__ ratios, int trials, int lags,
    int lag_step, double damping, float* __restrict__ power)
{
    __shared__ double gram[Y + 1][Y + 1];
    __shared__ float tile[3][2 * TILE];
    const int reach = (lags - 1) * lag_step;  // At most TILE.
    const int last = stop[blockIdx.x] - reach;

    for (int entry = threadIdx.x; entry < (Y + 1) * (Y + 1); entry += blockDim.x)
        gram[entry / (Y + 1)][entry % (Y + 1)] = 0.0;
    for (int first = start[blockIdx.x]; first < last; first += TILE) {
        const int rows = last - first < TILE ? last - first : TILE;
        __syncthreads();
        for (int n = threadIdx.x; n < rows + reach; n += blockDim.x) {
            tile[0][n] = signal[first + n];
            tile[1][n] = signal[(long long)samples + first + n];
            tile[2][n] = signal[(long long)selected * samples + first + n];
        }
        __syncthreads();
        for (int entry = threadIdx.x; entry < (lags + 1) * (2 * lags + 1); entry += blockDim.x) {
            int a = 0;
            while ((a + 1) * (a + 2) / 2 <= entry) ++a;
            const int b = entry - a * (a + 1) / 2;
            const float* x = tile[a / lags] + a % lags * lag_step;
            const float* y = tile[b / lags] + b % lags * lag_step;
            double total = 0.0;
            for (int n = 0; n < rows; ++n) total += (double)x[n] * y[n];
            const int i = a / lags * MAX_LAGS + a % lags, j = b / lags * MAX_LAGS + b % lags;
            gram[j][i] = gram[i][j] = gram[i][j] + total;
        }
    }
    __syncthreads();

    // Lags not in use have zero rows, and so leave the result alone.
    const double ridge = damping * gram[0][0] + 1e-300;
    for (int trial = threadIdx.x; trial < trials; trial += blockDim.x) {
        const double r = ratios[trial];
        const volatile double(*g)[Y + 1] = gram;  // Hoisting these loads would spill.
        double system[MAX_LAGS][MAX_LAGS], target[MAX_LAGS];
#pragma unroll
        for (int i = 0; i < MAX_LAGS; ++i) {
            target[i] = r * g[i][Y] - g[MAX_LAGS + i][Y];
#pragma unroll
            for (int j = 0; j <= i; ++j)
                system[i][j] = (r * g[i][j] - g[i][MAX_LAGS + j] - g[MAX_LAGS + i][j]) * r
                             + g[MAX_LAGS + i][MAX_LAGS + j] + (i == j ? ridge : 0.0);
        }
        double energy = g[Y][Y];
#pragma unroll
        for (int pivot = 0; pivot < MAX_LAGS; ++pivot) {
            const double inverse = 1.0 / system[pivot][pivot];
            energy -= target[pivot] * inverse * target[pivot];
#pragma unroll
            for (int i = pivot + 1; i < MAX_LAGS; ++i) {
                const double factor = system[i][pivot] * inverse;
                target[i] -= factor * target[pivot];
#pragma unroll
                for (int j = pivot + 1; j <= i; ++j) system[i][j] -= factor * system[j][pivot];
            }
        }
        power[(long long)blockIdx.x * trials + trial] = (float)energy;
    }
}
