// Trying spectra against the witnesses' testimony, with a block for each signal.

// What the witnesses say of one signal.
struct Witnesses {
    const f64 *lowest, *curves, *likeliest;
    int count, points;
    f64 least;

    // Of the log variances that they imply, the one with a sixth of the others below it.
    __device__ f64 first_size(const f64* log_gains) const {
        f64 size = -LARGEST;
        for (int witness = 0; witness < count; ++witness) {
            const f64 own = likeliest[witness] - log_gains[witness];
            if (own <= size) continue;
            int below = 0;
            for (int other = 0; other < count; ++other) below += likeliest[other] - log_gains[other] < own;
            if (below <= count / 6) size = own;
        }
        return size;
    }

    __device__ f64 log_likelihood(const f64* log_gains, f64 size) const {
        f64 total = 0.0;
        for (int witness = 0; witness < count; ++witness) {
            const f64 place = (fmax(size + log_gains[witness], least) - lowest[witness]) / VARIANCE_STEP;
            total += interpolate(curves + witness * points, points, clip(place, 0.0, points - 2.0));
        }
        return total;
    }
};

// `scratch[signal]` takes each shape's score at its first size, and that size.
extern "C" __global__ void try_spectra(Array<i32> shapes, Array<f64> sizes, Array<f64> trials, Array<const f64> lowest,
                                       Array<const f64> curves, Array<const f64> likeliest, Array<const f64> log_gains,
                                       Array<const f64> costs, Array<const f64> nudges, Array<const f64> floors,
                                       Array<f64> scratch) {
    const i64 signal = blockIdx.x;
    const int count = costs.shape[0], finalists = shapes.shape[1], steps = nudges.shape[0];
    const Witnesses heard = {&lowest(signal), &curves(signal), &likeliest(signal), (int)curves.shape[1], (int)curves.shape[2], floors(signal)};
    f64 *scores = &scratch(signal, 0), *first_sizes = &scratch(signal, 1);
    const f64 white_size = heard.first_size(&log_gains(0));
    BLOCK_ITEMS(nudge, 0, steps) trials(signal, nudge, 0) = heard.log_likelihood(&log_gains(0), white_size + nudges(nudge));
    BLOCK_ITEMS(finalist, 0, finalists) shapes(signal, finalist) = 0, sizes(signal, finalist) = white_size;
    if (finalists == 1) return;
    __syncthreads();  // White noise has been tried before its best is sought.

    f64 white = -LARGEST;
    for (int nudge = 0; nudge < steps; ++nudge) white = fmax(white, trials(signal, nudge, 0));
    BLOCK_ITEMS(shape, 1, count) {
        scores[shape] = -LARGEST;
        if (costs(shape) >= -white) continue;  // No log likelihood is above 0.
        first_sizes[shape] = heard.first_size(&log_gains(shape));
        scores[shape] = heard.log_likelihood(&log_gains(shape), first_sizes[shape]) - costs(shape);
    }
    __syncthreads();  // Every shape has its score before they are ranked.

    BLOCK_ITEMS(shape, 1, count) {
        int place = scores[shape] > -LARGEST ? 1 : finalists;
        for (int other = 1; other < count && place < finalists; ++other) {
            place += scores[other] > scores[shape] || (scores[other] == scores[shape] && other < shape);
        }
        if (place < finalists) shapes(signal, place) = shape, sizes(signal, place) = first_sizes[shape];
    }
    __syncthreads();  // The finalists are all known before they are tried.

    BLOCK_ITEMS(item, steps, finalists * steps) {
        const int finalist = item / steps, nudge = item % steps, shape = shapes(signal, finalist);
        const f64 size = sizes(signal, finalist) + nudges(nudge);
        trials(signal, nudge, finalist) = shape ? heard.log_likelihood(&log_gains(shape), size) - costs(shape) : minus_infinity();
    }
}
