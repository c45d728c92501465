// Enough of CUDA to replay recorded launches on real threads, for the sanitizers to watch.
// See sanitizers.py, which writes the table of kernels and the file of launches.
#include <linux/futex.h>
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#include <utility>

#define __global__
#define __device__
#define __shared__ static

static thread_local struct { unsigned x; } threadIdx, blockIdx, blockDim, gridDim;

// A barrier of atomics. One with a mutex would order threads that CUDA does not, and hide races.
struct Block {
    int threads, arrived, returned, round, all_returned;

    bool wait()
    {
        const int mine = __atomic_load_n(&round, __ATOMIC_RELAXED);
        if (__atomic_add_fetch(&arrived, 1, __ATOMIC_ACQ_REL) == threads) {
            arrived = 0;
            if ((all_returned = returned == threads)) returned = 0;
            __atomic_store_n(&round, mine + 1, __ATOMIC_RELEASE);
            syscall(SYS_futex, &round, FUTEX_WAKE_PRIVATE, threads, 0, 0, 0);
        }
        while (__atomic_load_n(&round, __ATOMIC_ACQUIRE) == mine)
            syscall(SYS_futex, &round, FUTEX_WAIT_PRIVATE, mine, 0, 0, 0);
        return all_returned;
    }

    // As on a card, a thread that has returned holds up no barrier.
    void finish()
    {
        __atomic_add_fetch(&returned, 1, __ATOMIC_RELAXED);
        while (!wait()) {}
    }
};

static thread_local Block* own_block;
inline void __syncthreads() { own_block->wait(); }

template <class... Parameters, size_t... N>
void call(void (*kernel)(Parameters...), void** arguments, std::index_sequence<N...>)
{
    kernel(*static_cast<Parameters*>(arguments[N])...);
}

template <class... Parameters> void call(void (*kernel)(Parameters...), void** arguments)
{
    call(kernel, arguments, std::index_sequence_for<Parameters...>{});
}

// A kernel whose threads work together has a second copy, with shared memory of its own, so that
// odd and even blocks can run at once.
struct Kernel { void (*copies[2])(void**); };
extern const Kernel kernels[];

// Threads that never meet are dealt out to this many real ones. It is prime, so that those a row
// or a block apart are on different ones.
const int DEALT = 13;

struct Thread {
    const Kernel* kernel;
    void** arguments;
    long blocks, threads, number;
    Block* lanes;
    pthread_t id;
};

static void* work(void* given)
{
    const Thread& me = *static_cast<Thread*>(given);
    blockDim.x = me.threads, gridDim.x = me.blocks;
    if (me.kernel->copies[1]) {
        const int lane = me.number / me.threads;
        own_block = me.lanes + lane, threadIdx.x = me.number % me.threads;
        for (blockIdx.x = lane; blockIdx.x < me.blocks; blockIdx.x += 2)
            me.kernel->copies[lane](me.arguments), own_block->finish();
    } else {
        for (long n = me.number; n < me.blocks * me.threads; n += DEALT)
            blockIdx.x = n / me.threads, threadIdx.x = n % me.threads, me.kernel->copies[0](me.arguments);
    }
    return nullptr;
}

static void launch(const Kernel* kernel, int blocks, int threads, void** arguments)
{
    static Thread all[2048];
    Block lanes[2] = {{threads}, {threads}};
    const int count = kernel->copies[1] ? (blocks > 1 ? 2 : 1) * threads : DEALT;
    pthread_attr_t small;
    pthread_attr_init(&small), pthread_attr_setstacksize(&small, 1 << 21);
    for (int n = 0; n < count; ++n) {
        all[n] = {kernel, arguments, blocks, threads, n, lanes};
        if (pthread_create(&all[n].id, &small, work, all + n)) abort();
    }
    for (int n = 0; n < count; ++n) pthread_join(all[n].id, nullptr);
}

// Launches come on standard input, and each one's buffers go to standard output afterwards.
int main()
{
    const int MOST = 512;  // CUDA passes at most 4 KiB of arguments.
    struct { long kernel, blocks, threads, buffers, arguments; } head;
    while (fread(&head, sizeof head, 1, stdin)) {
        char* buffers[MOST];
        long sizes[MOST];
        struct { long buffer, value; } given[MOST];
        void* arguments[MOST];
        if (head.arguments > MOST) abort();
        fread(sizes, sizeof *sizes, head.buffers, stdin);
        fread(given, sizeof *given, head.arguments, stdin);
        for (int n = 0; n < head.buffers; ++n)
            fread(buffers[n] = (char*)malloc(sizes[n]), 1, sizes[n], stdin);
        for (int n = 0; n < head.arguments; ++n) {
            if (given[n].buffer >= 0) given[n].value += (long)buffers[given[n].buffer];
            arguments[n] = &given[n].value;
        }
        launch(kernels + head.kernel, head.blocks, head.threads, arguments);
        for (int n = 0; n < head.buffers; ++n) fwrite(buffers[n], 1, sizes[n], stdout), free(buffers[n]);
    }
}
