// Enough of CUDA for a kernel with no barrier, whose threads can run one after another. It includes
// no header, as there are over a hundred such kernels to compile.
#define __global__
#define __device__
#define memcpy __builtin_memcpy
#define BOTH(name) \
    inline float name(float x) { return __builtin_##name##f(x); } \
    inline double name(double x) { return __builtin_##name(x); }
BOTH(sqrt) BOTH(exp) BOTH(log) BOTH(sin) BOTH(cos) BOTH(floor) BOTH(ceil) BOTH(rint)
inline float atan2(float y, float x) { return __builtin_atan2f(y, x); }
inline double atan2(double y, double x) { return __builtin_atan2(y, x); }

static thread_local struct { unsigned x; } threadIdx, blockIdx, blockDim;

// Backwards, so that an item which leans on the one before it goes wrong here too.
#define EACH_THREAD(blocks, threads) \
    for (blockDim.x = threads, blockIdx.x = blocks; blockIdx.x--;) \
        for (threadIdx.x = threads; threadIdx.x--;)
