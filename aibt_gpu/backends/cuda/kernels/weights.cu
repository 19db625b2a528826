// These kernels turn scores into site weights and the chain's thresholds.

extern "C" __global__ void cache_terms(Array<f64> terms, Array<const f64> parameters) {
    GRID_ITEMS(item, terms.shape[0] * terms.shape[1] * CACHED_TERMS) {
        const f64* row = parameters.data + item / CACHED_TERMS * PARAMETERS;
        const Parts parts = term_parts(row[LAM], row[SCALE] * row[SCALE], row[Z], item % CACHED_TERMS);
        terms.data[3 * item + LOG_POISSON] = parts.log_poisson;
        terms.data[3 * item + LOG_SCALE] = parts.log_scale;
        terms.data[3 * item + PRECISION] = parts.precision;
    }
}

// The cuts are [model, c, entry mod 4, entry / 4], so that the threads of a coding set read adjacent bytes.
extern "C" __global__ void tabulate(Array<f64> table, Array<u8> cuts, Array<i64> thresholds, Array<i32> overflow,
                                    Array<const f64> scores, Array<const i32> starts, Array<const f64> terms,
                                    Array<const f64> parameters, i64 approximate) {
    GRID_ITEMS(item, scores.shape[0] * scores.shape[1]) {
        const i64 model = item / scores.shape[1], index = item % scores.shape[1];
        const int level = level_at(starts, index);
        const f64* row = &parameters(model, level);
        const f64 x = scores(model, index);
        if (x != x) continue;
        const Series series(&terms(model, level), row, x, approximate);
        f64 entry[FIT_FIELDS];
        const bool summed = series.summarise(entry);
        if (!summed) atomicAdd(overflow.data, 1);
        entry[ODDS_AGAINST] = series.pinned || !summed ? 0.0 : exp(-entry[LOG_MASS] - 0.5 * x * x);
        for (int field = 0; field < FIT_FIELDS; ++field) {
            if (field < table.shape[2]) table(model, index, field) = entry[field];
        }
        for (int c = 0; c < THRESHOLDS; ++c) {
            // This is P(occupied | the rest) as an integer from 0 (never) to 2^40 (always).
            const i64 threshold = THRESHOLD_SCALE / (1.0 + entry[ODDS_AGAINST] * power_of(row[GAMMA], c)) + 0.5;
            thresholds(model, index, c) = threshold;
            cuts(model, c, index & 3, index >> 2) = threshold >> 32 < 255 ? threshold >> 32 : 255;
        }
    }
}
