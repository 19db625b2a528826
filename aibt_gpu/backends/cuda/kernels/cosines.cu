// These kernels take every shift's lapped cosine transform, and invert it, with a block for each line of samples.

struct Complex {
    f64 real, imaginary;
};

// This is a line in global memory, cut into frames. Every thread of the block must call each step.
struct Frames {
    f64* line;
    int length, width;
    const f64* angles;

    // Rotate each pair of samples that mirror each other about an edge. A `sign` of -1 undoes it.
    __device__ void fold(f64 sign) const {
        BLOCK_ITEMS(item, 0, length / 2) {
            const int j = item & (width / 2 - 1), edge = 2 * (item - j), before = (edge - 1 - j) & (length - 1);
            const f64* angle = angles + 2 * (HALF_TURN / (4 * width)) * (width + 2 * j + 1);
            const f64 outer = sign * angle[0], inner = angle[1], right = line[edge + j], left = line[before];
            line[edge + j] = inner * right + outer * left, line[before] = inner * left - outer * right;
        }
    }

    // Complex number m of a frame is an even value, and the odd one that mirrors it.
    __device__ Complex pair(const f64* frame, int m) const { return {frame[2 * m], frame[width - 1 - 2 * m]}; }
    __device__ void put(f64* frame, int m, Complex z) const { frame[2 * m] = z.real, frame[width - 1 - 2 * m] = z.imaginary; }

    // Multiply by exp(-i pi angle / HALF_TURN).
    __device__ Complex turned(Complex z, int angle) const {
        const f64 cosine = angles[2 * angle], sine = angles[2 * angle + 1];
        return {z.real * cosine + z.imaginary * sine, z.imaginary * cosine - z.real * sine};
    }

    // Call take(frame, number) for `count` numbers in each frame, once the last step is whole.
    template <typename Take>
    __device__ __forceinline__ void step(int count, Take take) const {
        __syncthreads();
        BLOCK_ITEMS(item, 0, length / width * count) take(line + item / count * width, item % count);
    }

    // Take the orthonormal DCT-IV of each frame, in place, by a complex Fourier transform of half the width.
    __device__ void dct() const {
        const int half = width / 2, unit = HALF_TURN / (4 * width);
        const f64 scale = sqrt(2.0 / width);
        step(half, [&](f64* frame, int m) { put(frame, m, turned(pair(frame, m), unit * (4 * m + 1))); });
        ROLLED for (int span = half / 2; span; span /= 2) {
            step(half / 2, [&](f64* frame, int butterfly) {
                const int within = butterfly & (span - 1), m = 2 * butterfly - within;
                const Complex a = pair(frame, m), b = pair(frame, m + span);
                put(frame, m, {a.real + b.real, a.imaginary + b.imaginary});
                put(frame, m + span, turned({a.real - b.real, a.imaginary - b.imaginary}, within * (HALF_TURN / span)));
            });
        }
        step(half, [&](f64* frame, int k) {
            int mirrored = 0;  // Frequency k has been left at the place with its bits reversed.
            for (int bit = 1; bit < half; bit *= 2) mirrored = 2 * mirrored + ((k & bit) != 0);
            if (k > mirrored) return;
            const Complex a = turned(pair(frame, mirrored), 4 * unit * k), b = turned(pair(frame, k), 4 * unit * mirrored);
            put(frame, k, {a.real * scale, a.imaginary * -scale}), put(frame, mirrored, {b.real * scale, b.imaginary * -scale});
        });
        __syncthreads();  // The bins are whole before anything else reads them.
    }

    // Say where the value at some place in the line is kept: on the tree, or among the frames' first bins.
    __device__ f64& bin(int at, f64* tree, f64* smooths) const {
        const int frames = length / width, frame = at / width, number = at % width;
        if (number == 0) return smooths[frames + frame];
        return tree[((frames + frame - 1) << level_of(number - 1)) + number - 1];
    }
};

// A row of `scratch` holds a line, a tree and the smooths. The smooth of 2^j values is at that index.
extern "C" __global__ void analyse_cosines(Array<f64> values, Array<const f64> signals, Array<const i32> sources,
                                           Array<const i32> widths, Array<const i32> frame_starts, Array<const f64> angles,
                                           Array<const f64> coarse_filters, Array<const i32> offsets, Array<const i32> slots,
                                           Array<const i32> window, Array<f64> scratch) {
    const int model = blockIdx.x / offsets.shape[0], shift = blockIdx.x % offsets.shape[0];
    const int n = signals.shape[1], taps = coarse_filters.shape[1];
    const Frames frames = {&scratch(blockIdx.x, 0), n, widths(model), angles.data};
    f64 *tree = &scratch(blockIdx.x, 1), *smooths = &scratch(blockIdx.x, 2);
    BLOCK_ITEMS(at, 0, n) frames.line[at] = signals(sources(model), (frame_starts(model, shift) + at) & (n - 1));
    __syncthreads();  // The line is whole before it is folded.
    frames.fold(1.0);
    frames.dct();
    BLOCK_ITEMS(at, 0, n) frames.bin(at, tree, smooths) = frames.line[at];
    for (int size = n / frames.width / 2;; size /= 2) {
        __syncthreads();  // A level is whole before the next reads it, and the tree before it is copied.
        if (size == 0) break;
        const int moved = (offsets(shift) & size) > 0;
        BLOCK_ITEMS(k, 0, size) {
            f64 smooth = 0.0, detail = 0.0;
            for (int tap = 0; tap < taps; ++tap) {
                const f64 value = smooths[2 * size + ((2 * k + taps / 2 - tap + moved) & (2 * size - 1))];
                smooth += coarse_filters(0, tap) * value, detail += coarse_filters(1, tap) * value;
            }
            smooths[size + k] = smooth, tree[size - 1 + k] = detail;
        }
    }
    BLOCK_ITEMS(site, 0, n - 1) if (in_window(window, site)) values(model, slot_of(slots, shift, site)) = tree[site];
}

// A row of `scratch` holds a line and the smooths.
extern "C" __global__ void synthesise_cosines(Array<f64> curves, Array<const u32> chains, Array<const i32> widths,
                                              Array<const i32> frame_starts, Array<const f64> angles,
                                              Array<const f64> coarse_filters, Array<const i32> offsets,
                                              Array<const f64> averages, Array<const f64> average_errors, Array<f64> scratch) {
    const int model = chains(blockIdx.x, MODEL), shift = chains(blockIdx.x, DRAW) % offsets.shape[0];
    const int n = curves.shape[1], taps = coarse_filters.shape[1];
    const Frames frames = {&scratch(blockIdx.x, 0), n, widths(model), angles.data};
    f64 *curve = &curves(blockIdx.x), *smooths = &scratch(blockIdx.x, 1);
    const f64 height = averages(model) + average_errors(model) * curve[n - 1];
    for (int size = 1; size < n / frames.width; size *= 2) {
        BLOCK_ITEMS(t, 0, 2 * size) {
            const int child = t - ((offsets(shift) & size) > 0);
            f64 total = 0.0;
            for (int tap = child & 1; tap < taps; tap += 2) {
                const int k = ((child >> 1) + (tap + 1) / 2 - taps / 4) & (size - 1);
                total += coarse_filters(0, tap) * (size == 1 ? 0.0 : smooths[size + k]);
                total += coarse_filters(1, tap) * curve[size - 1 + k];
            }
            smooths[2 * size + t] = total;
        }
        __syncthreads();  // A level is whole before the next reads it.
    }
    BLOCK_ITEMS(at, 0, n) frames.line[at] = frames.bin(at, curve, smooths);
    frames.dct();
    frames.fold(-1.0);
    __syncthreads();  // The line is unfolded before it is copied.
    BLOCK_ITEMS(at, 0, n) curve[(frame_starts(model, shift) + at) & (n - 1)] = frames.line[at] + height;
}
