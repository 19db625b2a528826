// Arithmetic gives a site's level, its neighbourhood, and the place of its value.

__device__ inline int level_of(int site) { return 31 - __clz(site + 1); }

__device__ inline bool in_window(const Array<const i32>& window, int site) {
    const int level = level_of(site), k = site + 1 - (1 << level);
    return window(level, WINDOW_FIRST) <= k && k < window(level, WINDOW_STOP);
}

// Give a site's position within its level, after the shift's ROLL or NEAREST.
__device__ inline int rolled(const Array<const i32>& slots, int shift, int site, int column) {
    const int level = level_of(site), mask = (1 << level) - 1;
    return (site - mask + slots(shift, level, column)) & mask;
}

__device__ inline int slot_of(const Array<const i32>& slots, int shift, int site) {
    return slots(shift, level_of(site), BASE) + rolled(slots, shift, site, ROLL);
}

__device__ inline int entry_of(const Array<const u16>& bins, i64 model, int slot) {
    return bins.data ? bins(model, slot) : slot;
}

// Give the level that an entry or a slot belongs to, from where each level starts.
__device__ inline int level_at(const Array<const i32>& starts, i64 index) {
    int level = starts.shape[0] - 2;
    while (index < starts(level)) --level;
    return level;
}

struct Tree {
    int sites, full;

    // Call take(member) for each of a neighbourhood. `coded` is the site, or its complement if it may wrap.
    template <typename Take>
    __device__ __forceinline__ void around(int coded, Take take) const {
        if (coded >= 0) {
            take((coded >> 1) - 1), take(coded >> 1), take(coded - 1), take(coded), take(coded + 1);
            if (coded < sites >> 1) take(2 * coded), take(2 * coded + 1), take(2 * coded + 2), take(2 * coded + 3);
            return;
        }
        const int size = 1 << level_of(~coded), k = ~coded + 1 - size;
        // It is a set, so a level of one or two sites adds no more than that.
        const auto run = [&](int width, int first, int count) {
            ROLLED for (int at = 0; at < count && at < width; ++at) take(width - 1 + ((first + at) & (width - 1)));
        };
        run(size >> 1, (k - full) >> 1, 1 + full);
        run(size, k - 1, 3);
        if (2 * size <= sites) run(2 * size, 2 * k - full, 2 + 2 * full);
    }
};
