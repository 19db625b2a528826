// These kernels make scores, bin them, and take the E-step. Only integers are added atomically, so the order in which
// threads run cannot change a result.

extern "C" __global__ void standardise(Array<f64> scores, Array<f64> sizes, Array<const f64> values,
                                       Array<const i32> slot_starts, Array<const f64> by_level, Array<const f64> floors,
                                       Array<const i32> uneven, Array<const f64> slot_variances) {
    GRID_ITEMS(item, values.shape[0] * values.shape[1]) {
        const i64 model = item / values.shape[1], slot = item % values.shape[1];
        const int level = level_at(slot_starts, slot), profile = uneven(model, PROFILE), imputation = uneven(model, IMPUTATION);
        f64 variance = by_level(model, level) * by_level(model, level);
        if (profile >= 0) variance *= slot_variances(profile, slot);
        if (imputation >= 0) variance += slot_variances(imputation, slot);
        const f64 size = sqrt(variance + floors(model, level));
        if (sizes.data) sizes(model, slot) = size;
        scores(model, slot) = values(model, slot) / size;
    }
}

// This is a block's share of one level of one model. Each has `pieces` blocks, though short levels need fewer.
struct Piece {
    i64 model;
    int level, first;

    __device__ Piece(i64 levels, i64 pieces)
        : model(blockIdx.x / pieces / levels), level(blockIdx.x / pieces % levels), first(blockIdx.x % pieces * PIECE) {}

    // Add to `totals` what count(tally) leaves in a tally in shared memory, on which few threads contend.
    template <typename Count>
    __device__ __forceinline__ void tally_up(i32* totals, int size, Count count) const {
        extern __shared__ __align__(8) u8 shared_memory[];
        i32* tally = reinterpret_cast<i32*>(shared_memory);
        BLOCK_ITEMS(at, 0, size) tally[at] = 0;
        __syncthreads();  // It is cleared before it is added to.
        count(tally);
        __syncthreads();  // It is complete before it is read.
        BLOCK_ITEMS(at, 0, size) if (tally[at]) atomicAdd(totals + at, tally[at]);
    }
};

extern "C" __global__ void sort_into_bins(Array<u16> bins, Array<i32> members, Array<f64> largest, Array<const f64> scores,
                                          Array<const i32> slot_starts, i64 pieces) {
    const Piece piece(members.shape[1], pieces);
    const int first = slot_starts(piece.level) + piece.first, end = slot_starts(piece.level + 1);
    if (first >= end) return;
    piece.tally_up(&members(piece.model, piece.level), BINS, [&](i32* tally) {
        BLOCK_ITEMS(slot, first, first + PIECE < end ? first + PIECE : end) {
            const f64 size = fabs(scores(piece.model, slot));
            i64 index = (__double_as_longlong(BIN_SCALE * size + 1.0) - ONE_BITS) >> BIN_SHIFT;
            if (index >= BINS - 1) index = BINS - 1, raise_to(&largest(piece.model, piece.level), size);
            bins(piece.model, slot) = piece.level * BINS + index;
            atomicAdd(tally + index, 1);
        }
    });
}

extern "C" __global__ void histogram(Array<i32> counts, Array<const u8> states, Array<const i32> slots,
                                     Array<const i32> tallied, Array<const u16> bins, i64 pieces) {
    const Piece piece(slots.shape[1], pieces);
    const int first = tallied(piece.level, WINDOW_FIRST) + piece.first, end = tallied(piece.level, WINDOW_STOP);
    const int chains = states.shape[0] / counts.shape[0], start = (1 << piece.level) - 1;
    if (first >= end) return;
    piece.tally_up(&counts(piece.model, piece.level * BINS), BINS * THRESHOLDS, [&](i32* tally) {
        for (int chain = 0; chain < chains; ++chain) {
            BLOCK_ITEMS(site, start + first, start + (first + PIECE < end ? first + PIECE : end)) {
                const int bin = bins(piece.model, slot_of(slots, chain % (int)slots.shape[0], site)) % BINS;
                atomicAdd(tally + bin * THRESHOLDS + (states(piece.model * chains + chain, site) >> UNCOVERED_SHIFT), 1);
            }
        }
    });
}

extern "C" __global__ void tally(Array<f64> tallies, Array<i32> counts, Array<const f64> scores,
                                 Array<const f64> table, Array<const f64> parameters, i64 repeats) {
    GRID_ITEMS(item, tallies.shape[0] * tallies.shape[1] * THRESHOLDS) {
        const i64 model = item / THRESHOLDS / tallies.shape[1];
        const int level = item / THRESHOLDS % tallies.shape[1], c = item % THRESHOLDS;
        f64 sites = 0.0, occupied = 0.0, signal = 0.0;
        for (int entry = level * BINS; entry < (level + 1) * BINS; ++entry) {
            const f64 x = scores(model, entry), *row = &table(model, entry);
            if (x != x) continue;
            const f64 against = row[ODDS_AGAINST] * power_of(parameters(model, level, GAMMA), c);
            const f64 weight = counts(model, entry, c) / (f64)repeats, p = 1.0 / (1.0 + against);
            sites += weight, occupied += weight * p, signal += weight * p * row[ENERGY];
            counts(model, entry, c) = 0;
        }
        f64* sums = &tallies(model, level, c);
        sums[SITES] = sites, sums[OCCUPIED] = occupied, sums[SIGNAL] = signal;
    }
}
