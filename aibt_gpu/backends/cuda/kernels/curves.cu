// These kernels find the means and the medians of the coefficients, given the chains' states.

// Give the site of the unshifted signal that lies nearest to a site of this shift.
__device__ inline int unshifted(const Array<const i32>& slots, int shift, int site) {
    return (1 << level_of(site)) - 1 + rolled(slots, shift, site, NEAREST);
}

// A thread has one site of the unshifted signal, and takes its group's pools in order.
extern "C" __global__ void expect(Array<f64> means, Array<f64> inclusion, Array<f64> scatter, Array<f64> variances,
                                  Array<const i32> groups, Array<const u8> states, Array<const u32> chains,
                                  Array<const i32> firsts, Array<const i32> counts, Array<const i32> slots,
                                  Array<const i32> window, Array<const u16> bins, Array<const f64> values,
                                  Array<const f64> sizes, Array<const f64> table, Array<const f64> parameters) {
    const int sites = means.shape[1] - 1;
    for_groups(groups, sites, [&](i64 group, i64 place, int first, int stop) {
        const int level = level_of(place), mask = (1 << level) - 1;
        for (int row = first; row < stop; ++row) {
            const i64 model = chains(row, MODEL);
            const int shift = chains(row, DRAW) % slots.shape[0];
            const int site = mask + ((place - mask - slots(shift, level, NEAREST)) & mask);
            if (place == 0) means(row, sites) = 0.0;
            if (!in_window(window, site)) {
                means(row, site) = 0.0;
                continue;
            }
            const int slot = slot_of(slots, shift, site);
            const f64* entry = &table(model, entry_of(bins, model, slot));
            f64 total = 0.0, squares = 0.0;
            for (int chain = firsts(row); chain < firsts(row) + counts(row); ++chain) {
                const f64 power = power_of(parameters(model, 0, GAMMA), states(chain, site) >> UNCOVERED_SHIFT);
                const f64 own = 1.0 / (1.0 + entry[ODDS_AGAINST] * power);
                total += own, squares += own * own;
            }
            const f64 p = total * (1.0 / counts(row)), mean = entry[SHRINKAGE] * values(model, slot);
            means(row, site) = p * mean;
            if (inclusion.data) inclusion(group, place) += total;
            if (scatter.data) scatter(group, place) += (squares - total * p) * mean * mean;
            if (variances.data) {
                const f64 within = entry[VARIANCE] * (sizes(model, slot) * sizes(model, slot));
                variances(group, place) += p * (within + (1.0 - p) * mean * mean);
            }
        }
    });
}

// Find the t > 0 with P(|d| > t, on the data's side) = 1/2, or 0; by Newton's method inside a bracket.
__device__ inline f64 solve_median(const Series& series, const f64* entry, f64 p) {
    const f64 x = sqrt(series.square), two_pi = 6.283185307179586;
    f64 low = 0.0, high = x, t = 0.0;
    for (int step = 0; step < 100; ++step) {
        f64 beyond = 0.0, density = 0.0;
        Term term = {(i64)entry[FIRST], series.log_term((i64)entry[FIRST])};
        for (; term.count > 0; term = series.following(term.count, entry[LOG_MASS] - NEGLIGIBLE)) {
            const f64 kept = series.shrinkage(term.count), weight = p * exp(term.value - entry[LOG_MASS]);
            const f64 score = (t - kept * x) / sqrt(2.0 * kept);
            beyond += 0.5 * weight * erfc(score);
            density += weight * exp(-score * score) / sqrt(two_pi * kept);
            if (series.enormous) break;
        }
        if (step == 0 && beyond <= 0.5) return 0.0;
        (beyond > 0.5 ? low : high) = t;
        const f64 proposal = step == 0 ? entry[SHRINKAGE] * x : t + (beyond - 0.5) / density;
        if (fabs(proposal - t) <= 1e-12 * t) return proposal;
        t = low <= proposal && proposal <= high ? proposal : 0.5 * (low + high);
    }
    return t;
}

extern "C" __global__ void median(Array<f64> medians, Array<const f64> inclusion, Array<const u32> chains,
                                  Array<const i32> slots, Array<const i32> window, Array<const f64> values,
                                  Array<const f64> sizes, Array<const f64> table, Array<const f64> terms,
                                  Array<const f64> parameters, i64 approximate) {
    const int sites = medians.shape[1] - 1;
    GRID_ITEMS(item, medians.shape[0] * sites) {
        const i64 row = item / sites, model = chains(row, MODEL);
        const int site = item % sites, level = level_of(site), shift = chains(row, DRAW) % slots.shape[0];
        const f64 p = inclusion(row, unshifted(slots, shift, site));
        if (p <= 0.5 || !in_window(window, site)) continue;
        const int slot = slot_of(slots, shift, site);
        const f64 size = sizes(model, slot), x = values(model, slot) / size;
        const Series series(&terms(model, level), &parameters(model, level), x, approximate);
        medians(row, site) = copysign(size * solve_median(series, &table(model, slot), p), x);
    }
}
