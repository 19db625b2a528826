// This kernel draws counts and coefficients from a coalesced state.

// Turn 52 random bits into a number strictly between 0 and 1.
__device__ inline f64 uniform(u32 high, u32 low) { return (((u64)high << 20 | low >> 12) + 0.5) / (1ull << 52); }

// Draw the count, from the whole uniform and as many terms as it takes.
__device__ inline i64 count_in_full(const Series& series, const f64* entry, f64 uniform) {
    i64 count = (i64)entry[FIRST];
    f64 share = exp(series.log_term(count) - entry[LOG_MASS]), left = uniform - share;
    if (series.pinned) {  // Poisson: hundreds of terms may matter, but each follows from the last.
        while (left >= 0.0 && (count < series.lam || share > exp(-NEGLIGIBLE))) {
            share *= series.lam / ++count;
            left -= share;
        }
        return count;
    }
    while (left >= 0.0) {
        const Term term = series.following(count, entry[LOG_MASS] - NEGLIGIBLE);
        if (term.count <= 0) break;
        count = term.count, left -= exp(term.value - entry[LOG_MASS]);
    }
    return count;
}

// Few sites are occupied, so a block first lists those of its piece. All its lanes then have one to draw.
extern "C" __global__ void realise(Array<f64> coefficients, Array<i32> counts, Array<const u8> states,
                                   Array<const u32> chains, Array<const i32> slots, Array<const f64> values,
                                   Array<const f64> sizes, Array<const f64> table, Array<const f64> terms,
                                   Array<const f64> parameters, i64 approximate) {
    extern __shared__ __align__(8) u8 shared_memory[];
    i32 *total = reinterpret_cast<i32*>(shared_memory), *listed = total + 1;
    const int sites = (1 << slots.shape[1]) - 1;
    const i64 width = coefficients.shape[1], first = (i64)blockIdx.x * PIECE, left = coefficients.shape[0] * width - first;
    if (threadIdx.x == 0) *total = 0;
    __syncthreads();  // The list is empty before it is added to.
    BLOCK_ITEMS(at, 0, left < PIECE ? left : PIECE) {
        const i64 row = (first + at) / width, site = (first + at) % width;
        if (site == sites || states(row, site) & LOWER_BIT) {
            listed[atomicAdd(total, 1)] = at;
            continue;
        }
        coefficients(row, site) = 0.0;
        if (counts.data) counts(row, site) = 0;
    }
    __syncthreads();  // The list is whole before it is read. Its order changes no draw.
    BLOCK_ITEMS(at, 0, *total) {
        const i64 row = (first + listed[at]) / width;
        const int site = (first + listed[at]) % width;
        const u32* chain = &chains(row);
        const i64 model = chain[MODEL];
        const Words w = philox(site, 0, MARK, chain);
        const f64 normal = normcdfinv(uniform(w.c, w.d));
        if (site == sites) {
            coefficients(row, site) = normal;
            continue;
        }
        const int level = level_of(site), slot = slot_of(slots, chain[DRAW] % slots.shape[0], site);
        const f64 size = sizes(model, slot), value = values(model, slot), *entry = &table(model, slot);
        const Series series(&terms(model, level), &parameters(model, level), value / size, approximate);
        const i64 count = count_in_full(series, entry, uniform(w.a, w.b));
        const f64 kept = series.shrinkage(count);
        coefficients(row, site) = kept * value + size * sqrt(kept) * normal;
        if (counts.data) counts(row, site) = count;
    }
}
