// The heat-bath sweep has a block for each chain, with threads across the sites of a coding set. It is all integers,
// because most cards are slow at double precision.
//
// A site takes three bytes: its leading random byte for this sweep, whether it is occupied, and how many
// occupied sites cover it. In the last two, the low nibble is the lower chain and the high one the upper.

constexpr u32 LOWER = 0x01, UPPER = 0x10, BOTH = 0x11;

__device__ inline int site_of(int coded) { return coded < 0 ? ~coded : coded; }
__device__ inline u32 bounds_of(u32 state) { return (state & LOWER_BIT) | (state & UPPER_BIT) << 3; }

struct Chain {
    Tree tree;
    const u32* row;
    u8* state;
    const i32 *order, *visit_of, *set_starts;
    int visits, quarter;
    bool repels;
    const i32* slots;  // This and the rest start at the chain's own shift and model.
    const u16* bins;
    const u8* cuts;
    const i64* thresholds;

    // Give c for both chains. At most 8 others cover a site, so adding 7 sets a nibble's top bit if any does.
    __device__ __forceinline__ u32 uncovered(const u8* cover, int coded, u32 own) const {
        u32 c = 0;
        tree.around(coded, [&](int member) { c += ~(cover[member] - own + 0x77) >> 3 & BOTH; });
        return c;
    }

    __device__ __forceinline__ void count_cover(const u8* occupied, u8* cover) const {
        __syncthreads();  // Occupancy is set before it is counted.
        BLOCK_ITEMS(site, 0, tree.sites) {
            u32 total = 0;
            tree.around(~site, [&](int member) { total += occupied[member]; });
            cover[site] = total;
        }
        __syncthreads();  // It is counted before it is used.
    }

    __device__ __forceinline__ void update(u8* occupied, u8* cover, int visit, u32 sweep, u32 lead) const {
        const int coded = order[visit], site = site_of(coded);
        const u32 own = occupied[site], c = uncovered(cover, coded, own);
        // For gamma < 1 the update reverses order, so each bound takes the other's c.
        const int c_lower = repels ? c >> 4 : c & 15, c_upper = repels ? c & 15 : c >> 4;
        const int level = level_of(site), mask = (1 << level) - 1;
        const i32* place = slots + SLOT_COLUMNS * level;
        const int slot = place[BASE] + ((site - mask + place[ROLL]) & mask);
        const int entry = bins ? bins[slot] : slot;
        const u8* own_cuts = cuts + (i64)(entry & 3) * quarter + (entry >> 2);
        const u32 lower = own_cuts[(i64)(4 * c_lower) * quarter], upper = own_cuts[(i64)(4 * c_upper) * quarter];
        u32 now = (lead < lower) * LOWER + (lead < upper) * UPPER;
        if (lead == lower || lead == upper) {
            const i64 uniform = (i64)lead << 32 | philox(visit, sweep, TAIL, row).a;
            const i64* whole = thresholds + (i64)entry * THRESHOLDS;
            now = (uniform < whole[c_lower]) * LOWER + (uniform < whole[c_upper]) * UPPER;
        }
        if (now == own) return;
        occupied[site] = now;
        tree.around(coded, [&](int member) { cover[member] += now - own; });
    }

    // Call take(visit) for all, one coding set after another.
    template <typename Take>
    __device__ __forceinline__ void by_coding_set(Take take) const {
        for (int coding_set = 0; set_starts[coding_set] < visits; ++coding_set) {
            BLOCK_ITEMS(visit, set_starts[coding_set], set_starts[coding_set + 1]) take(visit);
            __syncthreads();  // A coding set is finished before the next, whose neighbourhoods overlap it.
        }
    }

    // `undecided` was cleared before an earlier barrier.
    __device__ __forceinline__ void save(const u8* occupied, const u8* cover, i32* undecided) const {
        int apart = 0;
        BLOCK_ITEMS(visit, 0, visits) {
            const int coded = order[visit];
            const u32 own = occupied[site_of(coded)];
            apart += own == UPPER;
            state[site_of(coded)] = (own & LOWER) | own >> 3 | uncovered(cover, coded, own) << UNCOVERED_SHIFT;
        }
        if (apart) atomicAdd(undecided, apart);
    }

    __device__ __forceinline__ void run(u8* leads, int padded, u32 start, u32 stop, bool fresh, i32* undecided) const {
        u32* words = reinterpret_cast<u32*>(leads);
        u8 *occupied = leads + padded, *cover = occupied + padded;
        BLOCK_ITEMS(site, 0, tree.sites) occupied[site] = fresh ? UPPER * (visit_of[site] >= 0) : bounds_of(state[site]);
        count_cover(occupied, cover);
        for (u32 sweep = start; sweep > stop; --sweep) {
            BLOCK_ITEMS(block, 0, (visits + 15) / 16) {
                const Words w = philox(block, sweep, LEAD, row);
                words[4 * block] = w.a, words[4 * block + 1] = w.b, words[4 * block + 2] = w.c, words[4 * block + 3] = w.d;
            }
            __syncthreads();  // The random bytes are made before they are used.
            by_coding_set([&](int visit) { update(occupied, cover, visit, sweep, leads[visit]); });
        }
        save(occupied, cover, undecided);
    }

    // The first byte of a site says instead whether it is in the patch. Any other stays at "either".
    __device__ __forceinline__ void finish(u8* near, int padded, u32 horizon, int radius, i32* undecided) const {
        u8 *occupied = near + padded, *cover = occupied + padded;
        BLOCK_ITEMS(site, 0, tree.sites) near[site] = bounds_of(state[site]) == UPPER;
        for (int step = 0; step < radius; ++step) {
            count_cover(near, cover);
            BLOCK_ITEMS(site, 0, tree.sites) near[site] = cover[site] > 0;
        }
        BLOCK_ITEMS(site, 0, tree.sites) occupied[site] = UPPER * (visit_of[site] >= 0);
        count_cover(occupied, cover);
        for (u32 sweep = horizon; sweep > 0; --sweep) {
            by_coding_set([&](int visit) {
                if (!near[site_of(order[visit])]) return;
                const Words w = philox(visit >> 4, sweep, LEAD, row);
                const u32 word = visit & 8 ? (visit & 4 ? w.d : w.c) : (visit & 4 ? w.b : w.a);
                update(occupied, cover, visit, sweep, word >> 8 * (visit & 3) & 255);
            });
        }
        BLOCK_ITEMS(site, 0, tree.sites) {
            if (bounds_of(state[site]) != UPPER) occupied[site] = bounds_of(state[site]);
        }
        count_cover(occupied, cover);
        save(occupied, cover, undecided);
    }
};

// Give this block's chain.
__device__ __forceinline__ Chain chain_of(
    const Array<u8>& states, const Array<const i64>& todo, const Array<const u32>& chains, const Array<const i32>& order,
    const Array<const i32>& visit_of, const Array<const i32>& set_starts, i64 full, const Array<const i32>& slots,
    const Array<const u16>& bins, const Array<const u8>& cuts, const Array<const i64>& thresholds,
    const Array<const f64>& parameters) {
    const i64 index = todo(blockIdx.x), model = chains(index, MODEL);
    const bool repels = __double_as_longlong(parameters(model, 0, GAMMA)) < ONE_BITS;  // As gamma is positive.
    return {{(int)visit_of.shape[0], (int)full}, &chains(index), &states(index), order.data, visit_of.data, set_starts.data,
            (int)order.shape[0], (int)cuts.shape[3], repels, &slots(chains(index, DRAW) % (u32)slots.shape[0]),
            bins.data ? &bins(model) : nullptr, &cuts(model), &thresholds(model)};
}

// The bounds live in shared memory, or in the block's row of `scratch` if there is one.
extern "C" __global__ void __launch_bounds__(MAX_BLOCK, 1)
sweep(Array<u8> states, Array<i32> undecided, Array<const i64> todo, Array<const u32> chains, Array<const i32> order,
      Array<const i32> visit_of, Array<const i32> set_starts, i64 full, Array<const i32> slots, Array<const u16> bins,
      Array<const u8> cuts, Array<const i64> thresholds, Array<const f64> parameters, i64 start, i64 stop, i64 fresh,
      Array<u8> scratch) {
    extern __shared__ __align__(8) u8 shared_memory[];
    const Chain chain =
        chain_of(states, todo, chains, order, visit_of, set_starts, full, slots, bins, cuts, thresholds, parameters);
    i32* count = &undecided(blockIdx.x);
    if (threadIdx.x == 0) *count = 0;
    // There are two calls, not one on a chosen pointer, so that the first compiles to shared-memory instructions.
    if (scratch.data == nullptr) chain.run(shared_memory, states.shape[1], start, stop, fresh, count);
    else chain.run(&scratch(blockIdx.x), states.shape[1], start, stop, fresh, count);
}

extern "C" __global__ void __launch_bounds__(MAX_BLOCK, 1)
finish_locally(Array<u8> states, Array<i32> undecided, Array<const i64> todo, Array<const u32> chains,
               Array<const i32> order, Array<const i32> visit_of, Array<const i32> set_starts, i64 full, Array<const i32> slots,
               Array<const u16> bins, Array<const u8> cuts, Array<const i64> thresholds, Array<const f64> parameters,
               i64 horizon, i64 radius, Array<u8> scratch) {
    extern __shared__ __align__(8) u8 shared_memory[];
    const Chain chain =
        chain_of(states, todo, chains, order, visit_of, set_starts, full, slots, bins, cuts, thresholds, parameters);
    i32* count = &undecided(blockIdx.x);
    if (threadIdx.x == 0) *count = 0;
    if (scratch.data == nullptr) chain.finish(shared_memory, states.shape[1], horizon, radius, count);
    else chain.finish(&scratch(blockIdx.x), states.shape[1], horizon, radius, count);
}
