// The pilot: thresholding every shift of a wavelet transform, by filters with ever wider holes. A thread takes one
// place on the circle of one signal and wavelet.

// A series on that circle.
struct Circle {
    f64* values;
    int length;

    __device__ int wrapped(int at) const { return (at % length + length) % length; }
    __device__ f64& operator[](int at) const { return values[wrapped(at)]; }

    // The sum over k of taps[k] times the value at start + k stride.
    __device__ f64 filtered(const f64* taps, int count, int start, int stride) const {
        f64 total = 0.0;
        ROLLED for (int k = 0; k < count; ++k) total += taps[k] * (*this)[start + k * stride];
        return total;
    }
};

// Each step is a launch: laying out the circle, each level on the way down, keeping, and each level on the way up.
// `scratch[item]` has three series for each level, which are its coefficients, their squared scores and the shares
// kept. Three more are passed from one level to the next, in two copies that take turns.
extern "C" __global__ void threshold(Array<f64> residuals, Array<f64> leftovers, Array<f64> leverages, Array<const f64> values,
                                     Array<const f64> variances, Array<const f64> quietest, Array<const f64> colours,
                                     Array<const f64> grains, Array<const f64> filters, Array<const i32> lengths,
                                     Array<const i32> centres, Array<const i32> mirrored, Array<f64> scratch, i64 step) {
    const int length = mirrored.shape[0], levels = colours.shape[2], margin = (length - values.shape[1]) / 2;
    GRID_ITEMS(place, scratch.shape[0] * length) {
        const i64 item = place / length, signal = item / lengths.shape[0];
        const int at = place % length, wavelet = item % lengths.shape[0], taps = lengths(wavelet);
        const f64 *low = &filters(wavelet, 0, 0), *high = &filters(wavelet, 0, 1);
        const f64 *low_squared = &filters(wavelet, 1, 0), *high_squared = &filters(wavelet, 1, 1);
        const auto row = [&](int series, int level) { return Circle{&scratch(item, series, level), length}; };
        const auto passed = [&](int series, int level) { return row(series, levels + level % 2); };

        if (step == 0) {
            passed(0, 0)[at] = values(signal, mirrored(at)), passed(1, 0)[at] = variances(signal, mirrored(at));
        } else if (step <= levels) {
            const int level = step - 1, hole = 1 << level;
            const Circle smooth = passed(0, level), noise = passed(1, level);
            const f64 coefficient = smooth.filtered(high, taps, at + centres(wavelet, level), -hole);
            const f64 variance = fmax(noise.filtered(high_squared, taps, at + centres(wavelet, level), -hole), quietest(signal));
            const f64 grain = grains(signal) * grains(signal) / (2 * hole);
            row(0, level)[at] = coefficient;
            row(1, level)[at] = coefficient * coefficient / (variance * colours(signal, wavelet, level) + grain);
            passed(0, level + 1)[at] = smooth.filtered(low, taps, at, -hole);
            passed(1, level + 1)[at] = noise.filtered(low_squared, taps, at, -hole);
        } else if (step == levels + 1) {
            for (int level = 0, hole = 1; level < levels; ++level, hole *= 2) {
                const Circle scores = row(1, level);
                const f64 beside = scores[at - 2 * hole] + scores[at - hole] + scores[at + hole] + scores[at + 2 * hole];
                const f64 above = level + 1 < levels ? fmin(NEIGHBOURS_SHARE * row(1, level + 1)[at], MOST_FROM_PARENT) : 0.0;
                const f64 kept = 1.0 / (1.0 + exp((HALF_KEPT - (scores[at] + NEIGHBOURS_SHARE * beside + above)) / SOFTNESS));
                row(2, level)[at] = kept, row(0, level)[at] *= 1.0 - kept;
            }
            for (int series = 0; series < 3; ++series) passed(series, levels)[at] = 0.0;
        } else {
            const int level = 2 * levels + 1 - step, hole = 1 << level;
            const f64 weight = 1.0 / (2 * hole), whitened = weight / sqrt(colours(signal, wavelet, level));
            const f64 dropped = row(0, level).filtered(high, taps, at - centres(wavelet, level), hole);
            const f64 kept = row(2, level).filtered(high_squared, taps, at - centres(wavelet, level), hole);
            const f64 residual = passed(0, level + 1).filtered(low, taps, at, hole) + weight * dropped;
            const f64 leftover = passed(1, level + 1).filtered(low, taps, at, hole) + whitened * dropped;
            const f64 leverage = passed(2, level + 1).filtered(low_squared, taps, at, hole) + weight * kept;
            passed(0, level)[at] = residual, passed(1, level)[at] = leftover, passed(2, level)[at] = leverage;
            if (level == 0 && at >= margin && at < length - margin) {
                residuals(signal, wavelet, at - margin) = residual, leftovers(signal, wavelet, at - margin) = leftover;
                leverages(signal, wavelet, at - margin) = leverage;
            }
        }
    }
}
