// The probes' local energies, and what they say of the noise's variance.

// A thread for each third of a local energy.
extern "C" __global__ void sum_energies(Array<f64> thirds, Array<const f64> values, Array<const f64> floors,
                                        Array<const f64> relative, Array<const f64> quietest, Array<const f64> taps,
                                        Array<const i32> lengths, Array<const i32> phases, Array<const i32> hops,
                                        Array<const i32> third_starts) {
    GRID_ITEMS(item, thirds.shape[0] * thirds.shape[1]) {
        const i64 signal = item / thirds.shape[1];
        const int third = item % thirds.shape[1];
        int probe = 0;
        while (third_starts(probe + 1) <= third) ++probe;
        const int first = (third - third_starts(probe)) * hops(probe);
        f64 total = 0.0;
        for (int at = first; at < first + hops(probe); ++at) {
            f64 power = floors(signal);
            for (int phase = 0; phase < phases(probe); ++phase) {
                const f64 output = combine(&taps(probe, phase), lengths(probe), &values(signal, at));
                power += output * output;
            }
            if (quietest(signal) > 0.0) power /= fmax(combine(&taps(probe, 2), lengths(probe), &relative(signal, at)), quietest(signal));
            total += power;
        }
        thirds.data[item] = total;
    }
}

// One probe's local energies in one signal.
struct Energies {
    const f64* sums;
    int moments;

    __device__ f64 operator[](int moment) const { return sums[moment] + sums[moment + 1] + sums[moment + 2]; }

    // Positive numbers order as their bits do, so the block finds it one bit at a time. `below` starts at zero.
    __device__ f64 lower_quartile(i32* below) const {
        const int stride = (moments - 1) / MOST_RANKED + 1, count = (moments - 1) / stride + 1;
        i64 bits = 0;
        for (int bit = 62; bit >= 0; --bit) {
            const f64 limit = __longlong_as_double(bits | 1ll << bit);
            int mine = 0;
            BLOCK_ITEMS(at, 0, count) mine += (*this)[at * stride] < limit;
            atomicAdd(below + bit, mine);
            __syncthreads();  // The count is complete before it is read.
            if (below[bit] <= count / 4) bits |= 1ll << bit;
        }
        return __longlong_as_double(bits);
    }
};

// The last, if there are several.
__device__ inline int peak_of(const f64* curve, int points) {
    int peak = 0;
    for (int point = 0; point < points; ++point) if (curve[point] >= curve[peak]) peak = point;
    return peak;
}

// A block for each signal and witness. `scratch` takes a probe's curve before it is weighted.
extern "C" __global__ void hear(Array<f64> lowest, Array<f64> curves, Array<f64> likeliest, Array<const f64> thirds,
                                Array<const i32> hops, Array<const i32> third_starts, Array<const f64> ceilings,
                                Array<const f64> densities, Array<const f64> trusts, Array<f64> scratch) {
    const i64 signal = blockIdx.x / lowest.shape[1];
    const int witness = blockIdx.x % lowest.shape[1], probe = witness - ceilings.shape[0], points = curves.shape[2];
    if (probe < 0) {
        BLOCK_ITEMS(point, 0, points) curves(signal, witness, point) = ceilings(witness, point);
        if (threadIdx.x == 0) likeliest(signal, witness) = lowest(signal, witness) + VARIANCE_STEP * peak_of(&ceilings(witness), points);
        return;
    }
    extern __shared__ __align__(4) u8 shared_memory[];
    i32 *counts = reinterpret_cast<i32*>(shared_memory), *below = counts + points;
    BLOCK_ITEMS(at, 0, points + 64) counts[at] = 0;
    __syncthreads();  // They are cleared before they are added to.

    const Energies energies = {&thirds(signal, third_starts(probe)), third_starts(probe + 1) - third_starts(probe) - 2};
    const f64 centre = energies.lower_quartile(below);
    BLOCK_ITEMS(moment, 0, energies.moments) {
        const f64 place = log(energies[moment] / centre) / VARIANCE_STEP + (points / 2 + 0.5);
        atomicAdd(counts + (int)clip(place, 0.0, points - 1.0), 1);
    }
    __syncthreads();  // They are complete before they are read.

    f64* curve = &scratch(signal, witness);
    BLOCK_ITEMS(point, 0, points) {
        f64 best = -LARGEST;
        for (int share = 0; share < densities.shape[1]; ++share) {
            const f64* density = &densities(probe, share, points - 1 + point);
            f64 total = 0.0;
            for (int at = 0; at < points; ++at) if (counts[at]) total += counts[at] * density[-at];
            best = fmax(best, total / energies.moments);
        }
        curve[point] = best;
    }
    __syncthreads();  // The curve is whole before its peak is sought.

    const int peak = peak_of(curve, points);
    BLOCK_ITEMS(point, 0, points) curves(signal, witness, point) = (curve[point] - curve[peak]) * trusts(probe, point >= peak);
    if (threadIdx.x == 0) {
        lowest(signal, witness) = log(centre / (3 * hops(probe))) - VARIANCE_STEP * (points / 2);
        likeliest(signal, witness) = lowest(signal, witness) + VARIANCE_STEP * peak;
    }
}
