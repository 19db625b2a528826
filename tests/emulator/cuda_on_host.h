// Enough of CUDA to compile the product's kernels with g++. Every CUDA thread is a real thread, a barrier
// is a real barrier, and two blocks run at once, so that the sanitizers can see races within and between them.
#include <math.h>
#include <pthread.h>

#include <bit>
#include <cstdlib>
#include <cstring>
#include <functional>
#include <thread>
#include <utility>
#include <vector>

struct Dimension {
    unsigned x;
};

struct Block {
    // They are used in turn. With one, a thread that ran on to the next wait would seem to the sanitizer to have
    // come before those that had yet to wake, which hides races.
    pthread_barrier_t barriers[2];
    unsigned char* memory;
};

thread_local Dimension threadIdx, blockIdx, blockDim, gridDim;
thread_local Block* this_block;
thread_local unsigned barriers_passed;
thread_local unsigned char (*block_memory)[];

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(threads, blocks)
#define __align__(bytes)
#define __shared__ thread_local
#define shared_memory (*block_memory)
#define lgamma(x) reentrant_lgamma(x)

inline void __syncthreads() { pthread_barrier_wait(&this_block->barriers[barriers_passed++ % 2]); }

// For the test that leaves out each barrier in turn, without compiling for each.
inline void barrier_unless_skipped(int number) {
    static const int skipped = atoi(getenv("SKIPPED_BARRIER"));
    if (number != skipped) __syncthreads();
}

// Relaxed, like CUDA's: an atomic must not order other accesses and so hide a race.
inline int atomicAdd(int* at, int value) { return __atomic_fetch_add(at, value, __ATOMIC_RELAXED); }

inline void atomicMax(unsigned long long* at, unsigned long long value) {
    unsigned long long seen = __atomic_load_n(at, __ATOMIC_RELAXED);
    while (seen < value && !__atomic_compare_exchange_n(at, &seen, value, true, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {}
}

inline int __clz(int value) { return std::countl_zero(static_cast<unsigned>(value)); }
inline long long __double_as_longlong(double value) { return std::bit_cast<long long>(value); }
inline double __longlong_as_double(long long bits) { return std::bit_cast<double>(bits); }

inline double reentrant_lgamma(double x) {
    int sign;
    return lgamma_r(x, &sign);
}

// Up, down or not at all, by a hash of the value. Every platform gets 0, 1 and infinity right.
inline double last_bit_moved(double value) {
    const auto bits = std::bit_cast<unsigned long long>(value);
    if (!isnormal(value) || fabs(value) == 1.0) return value;
    return std::bit_cast<double>(bits + (bits * 0x9E3779B97F4A7C15ull >> 40) % 3 - 1);
}

// By Newton's method on the log of the lower tail, which is concave, so it converges from any start.
inline double normcdfinv(double p) {
    if (p > 0.5) return -normcdfinv(1.0 - p);
    double x = -sqrt(-2.0 * log(p));
    for (int step = 0; step < 12; ++step) {
        const double tail = 0.5 * erfc(-x * M_SQRT1_2);
        x -= log(tail / p) * tail * sqrt(2.0 * M_PI) * exp(0.5 * x * x);
    }
    return x;
}

inline void run_grid(unsigned blocks, unsigned threads, size_t shared, const std::function<void()>& kernel) {
    std::vector<Block> teams(blocks < 2 ? blocks : 2);
    std::vector<std::thread> running;
    for (unsigned team = 0; team < teams.size(); ++team) {
        for (pthread_barrier_t& barrier : teams[team].barriers) pthread_barrier_init(&barrier, nullptr, threads);
        teams[team].memory = static_cast<unsigned char*>(malloc(shared));
        for (unsigned thread = 0; thread < threads; ++thread) {
            running.emplace_back([&, team, thread] {
                this_block = &teams[team];
                block_memory = reinterpret_cast<unsigned char (*)[]>(this_block->memory);
                threadIdx.x = thread, blockDim.x = threads, gridDim.x = blocks;
                for (blockIdx.x = team; blockIdx.x < blocks; blockIdx.x += teams.size()) {
                    if (shared) {  // A block finds junk in its shared memory.
                        __syncthreads();
                        if (thread == 0) memset(this_block->memory, 0xA5, shared);
                        __syncthreads();
                    }
                    kernel();
                }
            });
        }
    }
    for (std::thread& thread : running) thread.join();
    for (Block& team : teams) {
        for (pthread_barrier_t& barrier : team.barriers) pthread_barrier_destroy(&barrier);
        free(team.memory);
    }
}

// Calls a kernel as the driver does: with a pointer to the bytes of each argument.
template <typename... Types>
std::function<void(void**)> from_pointers(void (*kernel)(Types...)) {
    return [kernel](void** arguments) {
        [&]<size_t... I>(std::index_sequence<I...>) {
            kernel(*static_cast<Types*>(arguments[I])...);
        }(std::index_sequence_for<Types...>{});
    };
}
