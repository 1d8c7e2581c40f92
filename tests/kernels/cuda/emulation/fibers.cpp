// Runs a kernel's blocks one after another, and a block's threads as fibers that switch at barriers.

#include <setjmp.h>
#include <signal.h>
#include <string.h>
#include <ucontext.h>

#include "device.h"

uint3 threadIdx, blockIdx, blockDim, gridDim;
int dropped_line;
extern "C" char __start_cuda_shared[], __stop_cuda_shared[];

namespace {

enum Order { FORWARD, BACKWARD, SHUFFLED };
enum Status { DONE, FAULT, DIVERGED };
constexpr int MAX_THREADS = 1024, STACK_BYTES = 64 << 10, WARP = 32;
constexpr int FINISHED = -1, IN_SHUFFLE = -2;  // In place of a barrier's line.
constexpr int FAULTS[] = {SIGSEGV, SIGBUS, SIGILL, SIGTRAP, SIGFPE};

// A context starts each fiber. After that _longjmp switches, which unlike swapcontext makes no system call.
struct Fiber {
    jmp_buf resume;
    bool is_started;
    int line;  // Of the barrier at which it waits.
    int from_lane;
    unsigned long long offered, received;
} fibers[MAX_THREADS];
alignas(64) char stacks[MAX_THREADS][STACK_BYTES];

Fiber* current;
jmp_buf scheduler;
sigjmp_buf rescue;
const Entry* entry;
void** arguments;
unsigned seed;

void serve() {
    for (;;) {
        entry->call(arguments);
        wait_at_barrier(FINISHED);
    }
}

void resume(int thread) {
    current = &fibers[thread];
    threadIdx = {thread % blockDim.x, thread / blockDim.x % blockDim.y, thread / (blockDim.x * blockDim.y)};
    if (_setjmp(scheduler)) return;
    if (current->is_started) _longjmp(current->resume, 1);
    current->is_started = true;
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {stacks[thread], 0, STACK_BYTES};
    makecontext(&context, serve, 0);
    setcontext(&context);
}

void arrange(int* turns, int count, int order) {
    for (int i = 0; i < count; ++i) turns[i] = order == BACKWARD ? count - 1 - i : i;
    for (int i = count - 1; order == SHUFFLED && i > 0; --i) {
        seed = seed * 1664525 + 1013904223;
        std::swap(turns[i], turns[(seed >> 8) % (i + 1)]);
    }
}

// Completes the shuffles that a warp waits in, until its threads have gone on to a barrier or the end.
Status run_shuffles(int first, int count, int order) {
    for (Fiber* warp = fibers + first; warp->line == IN_SHUFFLE;) {
        for (int lane = 0; lane < count; ++lane) {
            if (warp[lane].line != IN_SHUFFLE) return DIVERGED;
            warp[lane].received = warp[lane].from_lane < count ? warp[warp[lane].from_lane].offered : ~0ull;
        }
        for (int turn = 0; turn < count; ++turn) resume(first + (order == FORWARD ? turn : count - 1 - turn));
    }
    return DONE;
}

// Each thread runs as far as it can, which is the order that a missing barrier survives worst.
Status run_block(int order) {
    const int threads = blockDim.x * blockDim.y * blockDim.z;
    int turns[MAX_THREADS];
    memset(__start_cuda_shared, 0x7F, __stop_cuda_shared - __start_cuda_shared);
    do {
        arrange(turns, threads, order);
        for (int turn = 0; turn < threads; ++turn) resume(turns[turn]);
        for (int turn = 0; turn < threads; ++turn) {
            const int first = turns[turn];
            if (first % WARP == 0 && run_shuffles(first, min(WARP, threads - first), order)) return DIVERGED;
        }
        for (int thread = 1; thread < threads; ++thread) {
            if (fibers[thread].line != fibers[0].line) return DIVERGED;
        }
    } while (fibers[0].line != FINISHED);
    return DONE;
}

Status run_grid(int order) {
    const unsigned blocks = gridDim.x * gridDim.y * gridDim.z;
    for (unsigned turn = 0; turn < blocks; ++turn) {
        const unsigned block = order == FORWARD ? turn : blocks - 1 - turn;
        blockIdx = {block % gridDim.x, block / gridDim.x % gridDim.y, block / (gridDim.x * gridDim.y)};
        if (const Status status = run_block(order)) return status;
    }
    return DONE;
}

}  // namespace

void wait_at_barrier(int line) {
    current->line = line;
    if (!_setjmp(current->resume)) _longjmp(scheduler, 1);
}

unsigned long long exchange_in_warp(unsigned long long own, int from_lane) {
    current->offered = own, current->from_lane = from_lane;
    wait_at_barrier(IN_SHUFFLE);
    return current->received;
}

// Buffers lie against pages that cannot be touched, and the compiler traps a wrong index into shared memory.
extern "C" int launch(const Entry* kernel, const uint3* grid, const uint3* block, void** values, int order) {
    entry = kernel, gridDim = *grid, blockDim = *block, arguments = values, seed = 1;
    static struct sigaction ours, theirs[NSIG];
    ours.sa_handler = [](int) { siglongjmp(rescue, 1); };
    for (int number : FAULTS) sigaction(number, &ours, &theirs[number]);
    const Status status = sigsetjmp(rescue, true) ? FAULT : run_grid(order);
    for (int number : FAULTS) sigaction(number, &theirs[number], nullptr);
    if (status != DONE) {
        for (Fiber& fiber : fibers) fiber.is_started = false;
    }
    return status;
}
