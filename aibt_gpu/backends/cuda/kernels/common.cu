// Every kernel uses these types and helpers. Each is the twin of the CPU kernel of the same name, and
// backends/kernels.py says what it does. Upper-case constants come from the modules that
// source.py lists.
// NVRTC has no standard headers, so none is included.

typedef unsigned char u8;
typedef unsigned short u16;
typedef int i32;
typedef unsigned int u32;
typedef long long i64;
typedef unsigned long long u64;
typedef double f64;

constexpr f64 LARGEST = 1.7976931348623157e308;

// This is a C-contiguous array, passed by value. Unused trailing dimensions are 1. If it is left out, data is null.
template <typename T>
struct Array {
    T* data;
    i64 shape[4];

    __device__ T& operator()(i64 i, i64 j = 0, i64 k = 0, i64 l = 0) const {
        return data[((i * shape[1] + j) * shape[2] + k) * shape[3] + l];
    }
};

// Loop over the items of a grid, and of a block, that fall to this thread. Any launch shape gives the same result.
// Unrolling such loops would only cost registers and time to compile.
#define ROLLED _Pragma("unroll 1")
#define GRID_ITEMS(item, total) ROLLED \
    for (i64 item = (i64)blockIdx.x * blockDim.x + threadIdx.x; item < (total); item += (i64)gridDim.x * blockDim.x)
#define BLOCK_ITEMS(item, first, total) ROLLED \
    for (int item = (first) + threadIdx.x; item < (total); item += blockDim.x)

struct Words {
    u32 a, b, c, d;
};

// Give Philox4x32-10 at the counter (index, sweep, draw, purpose), under a chain's key.
__device__ inline Words philox(u32 index, u32 sweep, u32 purpose, const u32* chain) {
    Words w = {index, sweep, chain[DRAW], purpose};
    u32 key_low = chain[KEY_LOW], key_high = chain[KEY_HIGH];
    for (int round = 0; round < 10; ++round) {
        const u64 first = (u64)w.a * 0xD2511F53u, second = (u64)w.c * 0xCD9E8D57u;
        w = {(u32)(second >> 32) ^ w.b ^ key_low, (u32)second, (u32)(first >> 32) ^ w.d ^ key_high, (u32)first};
        key_low += 0x9E3779B9u;
        key_high += 0xBB67AE85u;
    }
    return w;
}

__device__ inline f64 clip(f64 value, f64 low, f64 high) { return fmin(fmax(value, low), high); }

__device__ inline f64 minus_infinity() { return __longlong_as_double((i64)0xFFF0000000000000ull); }

// Give gamma^c. Repeated multiplication rounds alike on every backend, and is monotone in c.
__device__ inline f64 power_of(f64 gamma, int c) {
    f64 power = 1.0;
    for (; c > 0; --c) power *= gamma;
    return power;
}

// Take an atomic maximum. Positive doubles order as their bits do.
__device__ inline void raise_to(f64* largest, f64 value) {
    if (value > 0.0) atomicMax(reinterpret_cast<u64*>(largest), (u64)__double_as_longlong(value));
}

// Find the first row whose group is not less than `group`.
__device__ inline int first_row(const Array<const i32>& groups, i64 group) {
    int low = 0, high = groups.shape[0];
    while (low < high) {
        const int middle = (low + high) / 2;
        if (groups(middle) < group) low = middle + 1;
        else high = middle;
    }
    return low;
}

// Call take(group, point, first, stop) with the rows of each group that has any, at each of `points`.
template <typename Take>
__device__ inline void for_groups(const Array<const i32>& groups, i64 points, Take take) {
    GRID_ITEMS(item, (groups(groups.shape[0] - 1) - groups(0) + 1) * points) {
        const i64 group = groups(0) + item / points;
        take(group, item % points, first_row(groups, group), first_row(groups, group + 1));
    }
}
