// These kernels take every shift's wavelet transform, and invert it. A long level has its own launch, so that it can
// be spread over many blocks.

// Make one level, with a thread for each coefficient of each variant. `scratch[model, level mod 2]` holds its smooths.
extern "C" __global__ void analyse(Array<f64> values, Array<const f64> signals, Array<const i32> sources,
                                   Array<const f64> filters, Array<const i32> taps, Array<const i32> offsets,
                                   Array<const i32> slots, Array<const i32> slot_starts, Array<f64> scratch, i64 level) {
    const int size = 1 << level, half_span = signals.shape[1] >> (level + 1);
    const int variants = 2 * half_span < offsets.shape[0] ? 2 * half_span : offsets.shape[0];
    const int width = (slot_starts(level + 1) - slot_starts(level)) / variants;
    GRID_ITEMS(item, values.shape[0] * variants * size) {
        const i64 model = (item >> level) / variants;
        const int variant = (item >> level) % variants, k = item & (size - 1), moved = (offsets(variant) & half_span) > 0;
        // It comes from variant v mod half_span, moved one place if that bit of its offset says so.
        const f64* finer = half_span == 1 ? &signals(sources(model)) : &scratch(model, ~level & 1, variant % half_span * 2 * size);
        f64 smooth = 0.0, detail = 0.0;
        for (int tap = 0; tap < taps(model); ++tap) {
            const f64 value = finer[(2 * k + taps(model) / 2 - tap + moved) & (2 * size - 1)];
            smooth += filters(model, 0, tap) * value, detail += filters(model, 1, tap) * value;
        }
        scratch(model, level & 1, variant * size + k) = smooth;
        const int kept = (k - slots(variant, level, KEPT)) & (size - 1);
        if (kept < width) values(model, slots(variant, level, BASE) + kept) = detail;
    }
}

// Take steps `first` to `stop` - 1, with `pieces` blocks to a curve; if several, there is only one step. Step j makes the
// smooth of 2^(j + 1) values, at that index in the curve's row of `scratch`, and the last step unshifts it.
extern "C" __global__ void synthesise(Array<f64> curves, Array<const u32> chains, Array<const i32> origins,
                                      Array<const i32> slots, Array<const i32> window, Array<const f64> filters,
                                      Array<const i32> taps, Array<const f64> averages, Array<const f64> average_errors,
                                      Array<f64> scratch, i64 first, i64 stop, i64 pieces) {
    const i64 row = blockIdx.x / pieces, model = chains(row, MODEL);
    const int n = curves.shape[1], levels = window.shape[0] - 1, shift = chains(row, DRAW) % origins.shape[0];
    const int mine = blockIdx.x % pieces * blockDim.x + threadIdx.x, stride = pieces * blockDim.x;
    const f64 *low = &filters(model, 0), *high = &filters(model, 1);
    f64 *curve = &curves(row), *smooth = &scratch(row);
    if (first == 0 && mine == 0) smooth[0] = averages(model) + average_errors(model) * curve[n - 1];
    for (int level = first; level < stop && level < levels; ++level) {
        const int size = 1 << level;
        for (int t = window(level + 1, WINDOW_FIRST) + mine; t < window(level + 1, WINDOW_STOP); t += stride) {
            const int child = t - slots(shift, level, LAG);
            f64 total = 0.0;
            for (int tap = child & 1; tap < taps(model); tap += 2) {
                const int k = ((child >> 1) + (tap + 1) / 2 - taps(model) / 4) & (size - 1);
                total += low[tap] * (size == 1 ? 0.0 : smooth[size + k]) + high[tap] * curve[size - 1 + k];
            }
            smooth[2 * size + t] = total;
        }
        __syncthreads();  // A level is whole before the next reads it.
    }
    if (stop <= levels) return;
    for (int t = window(levels, WINDOW_FIRST) + mine; t < window(levels, WINDOW_STOP); t += stride) {
        curve[(t + origins(shift)) & (n - 1)] = smooth[n + t] + smooth[0];
    }
}
