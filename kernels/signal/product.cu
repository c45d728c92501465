// CUDA twin of filters.product: one thread for each element of the result.
extern "C" __global__ void product(
    const float* __restrict__ rows, int count, const float* __restrict__ matrix, int inner,
    int columns, float* __restrict__ result)
{
    const long long at = (long long)blockIdx.x * blockDim.x + threadIdx.x;
    if (at >= (long long)count * columns) return;
    const float* row = rows + at / columns * inner;
    const float* column = matrix + at % columns;
    float total = 0.0f;
    for (int k = 0; k < inner; ++k) total += row[k] * column[k * columns];
    result[at] = total;
}
