// From coefficients to site weights and the chain's thresholds.

extern "C" __global__ void cache_terms(Array<f64> terms, Array<const f64> parameters) {
    GRID_ITEMS(item, terms.shape[0] * terms.shape[1] * CACHED_TERMS) {
        const f64* row = parameters.data + item / CACHED_TERMS * PARAMETERS;
        const Parts parts = term_parts(row[LAM], row[SCALE] * row[SCALE], row[Z], item % CACHED_TERMS);
        terms.data[3 * item + LOG_POISSON] = parts.log_poisson;
        terms.data[3 * item + LOG_SCALE] = parts.log_scale;
        terms.data[3 * item + PRECISION] = parts.precision;
    }
}

extern "C" __global__ void tabulate(Array<f64> table, Array<u8> cuts, Array<i32> overflow, Array<const f64> scores,
                                    Array<const i32> starts, Array<const f64> terms, Array<const f64> parameters,
                                    i64 approximate) {
    GRID_ITEMS(item, scores.shape[0] * scores.shape[1]) {
        const i64 model = item / scores.shape[1], index = item % scores.shape[1];
        int level = 0;
        while (index >= starts(level + 1)) ++level;
        const f64* row = &parameters(model, level);
        const f64 x = scores(model, index);
        if (x != x) continue;
        const Series series(&terms(model, level), row, x, approximate);
        f64* entry = &table(model, index);
        const bool summed = series.summarise(entry);
        if (!summed) atomicAdd(overflow.data, 1);
        const f64 against = series.pinned || !summed ? 0.0 : exp(-entry[LOG_MASS] - 0.5 * x * x);
        entry[AGAINST] = against;
        entry[FIRST_SHARE] = exp(series.log_term((i64)entry[FIRST]) - entry[LOG_MASS]);
        for (int c = 0; c < THRESHOLDS; ++c) {
            const u64 lead = threshold(against, row[GAMMA], c) >> 32;
            cuts(model, index, c) = lead < 255 ? lead : 255;
        }
    }
}
