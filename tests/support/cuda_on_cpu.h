// Enough of CUDA to run oxbatch's kernels on a CPU. A block's threads are fibres that yield at each
// barrier. This checks arithmetic, indexing and barriers, but not speed or true concurrency.
#include <math.h>
#include <ucontext.h>

#include <functional>
#include <string>
#include <type_traits>
#include <utility>
#include <vector>

#define __global__
#define __device__
#define __shared__ static

static struct { unsigned x; } threadIdx, blockIdx, blockDim;
static ucontext_t scheduler, *running;
static std::function<void()> body;
static bool ended;

static void __syncthreads() { swapcontext(running, &scheduler); }
static void fibre() { body(), ended = true; }

static void run_block(int threads)
{
    const size_t stack_bytes = 1 << 15;
    static std::vector<char> stacks(1024 * stack_bytes);
    static std::vector<ucontext_t> contexts(1024);
    std::vector<bool> done(threads);
    for (int t = 0; t < threads; ++t) {
        getcontext(&contexts[t]);
        contexts[t].uc_stack = {&stacks[t * stack_bytes], 0, stack_bytes};
        contexts[t].uc_link = &scheduler;
        makecontext(&contexts[t], fibre, 0);
    }
    for (int left = threads; left > 0;) {
        for (int n = 0; n < threads; ++n) {
            // Odd blocks run backwards, so that a missing barrier shows either way round.
            const int t = blockIdx.x % 2 ? threads - 1 - n : n;
            if (done[t]) continue;
            threadIdx.x = t, running = &contexts[t], ended = false;
            swapcontext(&scheduler, running);
            if (ended) done[t] = true, --left;
        }
    }
}

template <class... Parameters, size_t... N>
void launch(void (*kernel)(Parameters...), int blocks, int threads, void** arguments, std::index_sequence<N...>)
{
    body = [=] { kernel(*static_cast<Parameters*>(arguments[N])...); };
    blockDim.x = threads;
    for (blockIdx.x = 0; blockIdx.x < (unsigned)blocks; ++blockIdx.x) run_block(threads);
}

template <class... Parameters>
void launch(void (*kernel)(Parameters...), int blocks, int threads, void** arguments)
{
    launch(kernel, blocks, threads, arguments, std::index_sequence_for<Parameters...>{});
}

template <class Parameter> std::string type_of()
{
    using Value = std::remove_cv_t<std::remove_pointer_t<Parameter>>;
    const char* name = std::is_same_v<Value, float> ? "float32" : std::is_same_v<Value, double> ? "float64"
                     : std::is_same_v<Value, int> ? "int32" : std::is_same_v<Value, bool> ? "bool" : "?";
    return std::string(name) + (std::is_pointer_v<Parameter> ? "* " : " ");
}

// The parameters' types as NumPy names them, to be checked against what Python passes.
template <class... Parameters> const char* signature(void (*)(Parameters...))
{
    static std::string text = (type_of<Parameters>() + ...);
    return text.c_str();
}
