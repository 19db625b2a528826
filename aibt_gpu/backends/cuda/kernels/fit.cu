// The E-step of the fit. Only integers are added atomically, so the order in which
// threads run cannot change a result.

extern "C" __global__ void histogram(Array<i32> counts, Array<const u8> states, Array<const i32> slots,
                                     Array<const u16> bins) {
    const i64 sites = (1 << slots.shape[1]) - 1, chains = states.shape[0] / counts.shape[0];
    GRID_ITEMS(item, states.shape[0] * sites) {
        const i64 row = item / sites, site = item % sites, model = row / chains;
        const int slot = slot_of(slots, row % chains % slots.shape[0], site);
        atomicAdd(&counts(model, bins(model, slot), states(row, site) >> UNCOVERED_SHIFT), 1);
    }
}

extern "C" __global__ void tally(Array<f64> tallies, Array<const i32> counts, Array<const f64> scores,
                                 Array<const f64> table, Array<const f64> parameters, i64 repeats) {
    GRID_ITEMS(item, tallies.shape[0] * tallies.shape[1] * THRESHOLDS) {
        const i64 model = item / THRESHOLDS / tallies.shape[1];
        const int level = item / THRESHOLDS % tallies.shape[1], c = item % THRESHOLDS;
        f64 sites = 0.0, occupied = 0.0, signal = 0.0, noise = 0.0;
        for (int entry = level * BINS; entry < (level + 1) * BINS; ++entry) {
            const f64 x = scores(model, entry), *row = &table(model, entry);
            if (x != x) continue;
            const f64 against = row[AGAINST] * power_of(parameters(model, level, GAMMA), c);
            const f64 weight = counts(model, entry, c) / (f64)repeats, p = 1.0 / (1.0 + against), lost = 1.0 - row[SHRINK];
            sites += weight, occupied += weight * p, signal += weight * p * row[ENERGY];
            noise += weight * (p * (x * x * (lost * lost) + row[VARIANCE]) + (1.0 - p) * (x * x));
        }
        f64* sums = &tallies(model, level, c);
        sums[SITES] = sites, sums[OCCUPIED] = occupied, sums[SIGNAL] = signal, sums[NOISE] = noise;
    }
}
