// Robust measures of the noise in short frames of a signal, with a thread for each frame.

// Among `count` sorted values.
__device__ inline void insert(f64* ordered, int count, f64 value) {
    for (int at = 0; at < count; ++at) {
        const f64 held = ordered[at];
        ordered[at] = fmin(held, value), value = fmax(held, value);
    }
    ordered[count] = value;
}

__device__ inline f64 mean_of(const f64* values, int first, int stop) {
    f64 total = 0.0;
    for (int at = first; at < stop; ++at) total += values[at];
    return total / (stop - first);
}

extern "C" __global__ void measure_frames(Array<f64> middle_detail, Array<f64> middle_power, Array<f64> low_power,
                                          Array<f64> high_power, Array<const f64> values, Array<const f64> taps,
                                          Array<const f64> basis, Array<const i32> detail_starts, Array<const i32> sample_starts) {
    GRID_ITEMS(item, low_power.shape[0] * low_power.shape[1]) {
        const i64 signal = item / low_power.shape[1], frame = item % low_power.shape[1];
        f64 ordered[FRAME_DETAILS], power[FRAME_BINS];
        ROLLED for (int at = 0; at < FRAME_DETAILS; ++at) {
            insert(ordered, at, fabs(combine(taps.data, taps.shape[0], &values(signal, detail_starts(frame) + at))));
        }
        middle_detail.data[item] = mean_of(ordered, MIDDLE_DETAILS_FIRST, MIDDLE_DETAILS_STOP);

        const f64* samples = &values(signal, sample_starts(frame));
        ROLLED for (int index = 0; index < FRAME_BINS; ++index) {
            const f64 real = combine(samples, FRAME_WIDTH, &basis(0, 2 * index), 2 * FRAME_BINS);
            const f64 imaginary = combine(samples, FRAME_WIDTH, &basis(0, 2 * index + 1), 2 * FRAME_BINS);
            power[index] = real * real + imaginary * imaginary;
            if (index) insert(ordered, index - 1, power[index]);
        }
        middle_power.data[item] = mean_of(ordered, MIDDLE_BINS_FIRST, MIDDLE_BINS_STOP);
        low_power.data[item] = mean_of(power, 0, LOW_BINS);
        high_power.data[item] = mean_of(power, FRAME_BINS - HIGH_BINS, FRAME_BINS);
    }
}
