// Enough of CUDA to run oxbatch's kernels on a CPU. A block's threads are fibres that yield at each
// barrier. This checks arithmetic, indexing and barriers, but not speed or true concurrency.
#undef _FORTIFY_SOURCE  // It forbids a jump to another stack.
#include <math.h>
#include <setjmp.h>
#include <string.h>
#include <ucontext.h>

// Larger headers would double the time that each kernel takes to compile.
#include <type_traits>
#include <utility>

#define __global__
#define __device__
#define __shared__ static

static struct { unsigned x; } threadIdx, blockIdx, blockDim;
static jmp_buf scheduler, fibres[1024];
static void (*body)();
static bool ended;

// swapcontext makes a system call each time, so it only starts a fibre. Jumps do the rest.
__attribute__((noinline)) static void __syncthreads()
{
    if (!_setjmp(fibres[threadIdx.x])) _longjmp(scheduler, 1);
}

static void fibre()
{
    for (;;) body(), ended = true, __syncthreads();
}

__attribute__((noinline)) static void resume()
{
    const size_t stack_bytes = 1 << 15;
    static char stacks[1024][stack_bytes];
    static bool started[1024];
    static ucontext_t context;
    if (_setjmp(scheduler)) return;
    if (std::exchange(started[threadIdx.x], true)) _longjmp(fibres[threadIdx.x], 1);
    getcontext(&context);
    context.uc_stack = {stacks[threadIdx.x], 0, stack_bytes};
    context.uc_link = nullptr;
    makecontext(&context, fibre, 0);
    setcontext(&context);
}

static void run_block(int threads)
{
    bool done[1024] = {};
    for (int left = threads; left > 0;) {
        for (int n = 0; n < threads; ++n) {
            // Odd blocks run backwards, so that a missing barrier shows either way round.
            const int t = blockIdx.x % 2 ? threads - 1 - n : n;
            if (done[t]) continue;
            threadIdx.x = t, ended = false;
            resume();
            if (ended) done[t] = true, --left;
        }
    }
}

template <class... Parameters, size_t... N>
void launch(void (*kernel)(Parameters...), int blocks, int threads, void** arguments, std::index_sequence<N...>)
{
    static void (*current)(Parameters...);
    static void** given;
    current = kernel, given = arguments;
    body = [] { current(*static_cast<Parameters*>(given[N])...); };
    blockDim.x = threads;
    for (blockIdx.x = 0; blockIdx.x < (unsigned)blocks; ++blockIdx.x) run_block(threads);
}

template <class... Parameters>
void launch(void (*kernel)(Parameters...), int blocks, int threads, void** arguments)
{
    launch(kernel, blocks, threads, arguments, std::index_sequence_for<Parameters...>{});
}

template <class Parameter> void name_type(char* text)
{
    using Value = std::remove_cv_t<std::remove_pointer_t<Parameter>>;
    const char* name = std::is_same_v<Value, float> ? "float32" : std::is_same_v<Value, double> ? "float64"
                     : std::is_same_v<Value, int> ? "int32" : std::is_same_v<Value, bool> ? "bool"
                     : std::is_same_v<Value, long long> ? "int64" : std::is_same_v<Value, unsigned short> ? "uint16"
                     : std::is_same_v<Value, unsigned char> ? "uint8" : "?";
    strcat(strcat(text, name), std::is_pointer_v<Parameter> ? "* " : " ");
}

// The parameters' types as NumPy names them, to be checked against what Python passes.
template <class... Parameters> const char* signature(void (*)(Parameters...))
{
    static char text[10 * sizeof...(Parameters) + 1];
    *text = 0;
    (name_type<Parameters>(text), ...);
    return text;
}
