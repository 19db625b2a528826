// The heat-bath sweep: one block to a chain, and its threads across the sites of a colour.
//
// A site takes three bytes: its leading random byte for this sweep, whether it is occupied, and how many
// occupied sites cover it. In the last two, the low nibble is the lower chain and the high one the upper.

constexpr u32 LOWER = 0x01, UPPER = 0x10, BOTH = 0x11;

// c for both chains. At most 8 others cover a site, so adding 7 sets a nibble's top bit exactly when one does.
__device__ inline u32 uncovered(const u8* cover, const i32* visit, u32 own) {
    u32 c = visit[SIZE] * BOTH;
    for (int member = 0; member < visit[SIZE]; ++member) c -= (cover[visit[member]] - own + 0x77) >> 3 & BOTH;
    return c;
}

struct Chain {
    const u32* row;
    u8* state;
    const i32* visits;
    const i32* colours;
    int sites;

    // Returns, to every thread, whether the bounds have met. `decide` gives a visit's new occupancy.
    template <typename Decide>
    __device__ __forceinline__ bool run(u8* memory, int padded, i64 start, i64 stop, i64 fresh, Decide decide) const {
        u32* words = reinterpret_cast<u32*>(memory);
        u8 *occupied = memory + padded, *cover = occupied + padded;
        BLOCK_ITEMS(site, 0, sites) {
            occupied[site] = fresh ? UPPER : (state[site] & LOWER_BIT) | (state[site] & UPPER_BIT) << 3;
        }
        __syncthreads();  // Occupancy is set before it is counted.
        BLOCK_ITEMS(at, 0, sites) {
            const i32* visit = visits + (i64)at * VISIT_COLUMNS;
            u32 total = 0;
            for (int member = 0; member < visit[SIZE]; ++member) total += occupied[visit[member]];
            cover[visit[SITE]] = total;
        }
        for (u32 sweep = start; sweep > stop; --sweep) {
            BLOCK_ITEMS(block, 0, (sites + 15) / 16) {
                const Words w = philox(block, sweep, LEAD, row);
                words[4 * block] = w.a, words[4 * block + 1] = w.b, words[4 * block + 2] = w.c, words[4 * block + 3] = w.d;
            }
            __syncthreads();  // The random bytes are made before they are used.
            for (int colour = 0; colours[colour] < sites; ++colour) {
                BLOCK_ITEMS(at, colours[colour], colours[colour + 1]) {
                    const i32* visit = visits + (i64)at * VISIT_COLUMNS;
                    const u32 own = occupied[visit[SITE]];
                    const u32 now = decide(at, visit[SITE], sweep, memory[at], uncovered(cover, visit, own));
                    if (now == own) continue;
                    occupied[visit[SITE]] = now;
                    for (int member = 0; member < visit[SIZE]; ++member) cover[visit[member]] += now - own;
                }
                __syncthreads();  // A colour is finished before the next, whose neighbourhoods overlap it.
            }
        }
        int met = 1;
        BLOCK_ITEMS(at, 0, sites) {
            const i32* visit = visits + (i64)at * VISIT_COLUMNS;
            const u32 own = occupied[visit[SITE]];
            met &= own == 0 || own == BOTH;
            state[visit[SITE]] = (own & LOWER) | own >> 3 | uncovered(cover, visit, own) << UNCOVERED_SHIFT;
        }
        return __syncthreads_and(met);
    }
};

// The bounds live in shared memory, or in the block's row of `scratch` if there is one.
extern "C" __global__ void __launch_bounds__(MAX_BLOCK)
sweep(Array<u8> states, Array<u8> met, Array<const i64> todo, Array<const u32> chains, Array<const i32> visits,
      Array<const i32> colours, Array<const i32> slots, Array<const u16> bins, Array<const f64> table,
      Array<const u8> cuts, Array<const f64> parameters, i64 start, i64 stop, i64 fresh, Array<u8> scratch) {
    extern __shared__ __align__(4) u8 shared_memory[];
    const i64 index = todo(blockIdx.x);
    const Chain chain = {&chains(index), &states(index), visits.data, colours.data, (int)visits.shape[0]};
    const i64 model = chain.row[MODEL];
    const int shift = chain.row[DRAW] % (u32)slots.shape[0];
    const f64 gamma = parameters(model, 0, GAMMA);
    const u8* model_cuts = &cuts(model);

    const auto decide = [&](int at, int site, u32 sweep, u32 lead, u32 c) -> u32 {
        // For gamma < 1 the update reverses order, so each bound takes the other's c.
        const int c_lower = gamma < 1.0 ? c >> 4 : c & 15, c_upper = gamma < 1.0 ? c & 15 : c >> 4;
        const i64 entry = entry_of(bins, model, slot_of(slots, shift, site));
        const u32 lower = model_cuts[entry * CUT_BYTES + c_lower], upper = model_cuts[entry * CUT_BYTES + c_upper];
        if (lead != lower && lead != upper) return (lead < lower) * LOWER + (lead < upper) * UPPER;
        const u64 uniform = (u64)lead << 32 | philox(at, sweep, TAIL, chain.row).a;
        const f64 against = table(model, entry, AGAINST);
        return (uniform < threshold(against, gamma, c_lower)) * LOWER + (uniform < threshold(against, gamma, c_upper)) * UPPER;
    };
    // Two calls, not one on a chosen pointer, so that the first compiles to shared-memory instructions.
    const bool equal = scratch.data == nullptr ? chain.run(shared_memory, states.shape[1], start, stop, fresh, decide)
                                               : chain.run(&scratch(blockIdx.x), states.shape[1], start, stop, fresh, decide);
    if (threadIdx.x == 0) met(blockIdx.x) = equal;
}
