// The hidden Markov chain of a log variance that changes in time.

extern "C" __global__ void weigh_states(Array<f64> log_likelihoods, Array<f64> likelihoods, Array<const f64> seen,
                                        Array<const f64> weights, Array<const i32> kinds, Array<const f64> laws,
                                        Array<const i32> starts, Array<const f64> lowest, Array<const f64> spacing,
                                        Array<const i32> state_counts) {
    const int blocks = likelihoods.shape[1], width = laws.shape[1];
    GRID_ITEMS(item, likelihoods.shape[0] * blocks) {
        const i64 signal = item / blocks, block = item % blocks;
        f64 *logs = &log_likelihoods(signal, block), best = -LARGEST;
        for (int state = 0; state < state_counts(signal); ++state) {
            const f64 truth = lowest(signal) + spacing(signal) * state;
            f64 total = 0.0;
            for (int at = starts(block); at < starts(block + 1); ++at) {
                const f64 place = (seen(signal, at) - truth) / LAW_STEP + width / 2;
                total += weights(signal, at) * interpolate(&laws(kinds(signal, at)), width, place);
            }
            logs[state] = total, best = fmax(best, total);
        }
        for (int state = 0; state < state_counts(signal); ++state) {
            logs[state] = fmax(logs[state] - best, LEAST_LOG_LIKELIHOOD);
            likelihoods(signal, block, state) = exp(logs[state]);
        }
    }
}

// A block for each signal and model, with its threads across the states of both directions. Its rows of `scratch`
// are the transitions, then each direction's predictions in order of visit.
extern "C" __global__ void follow(Array<f64> means, Array<f64> evidence, Array<f64> steady, Array<const f64> log_likelihoods,
                                  Array<const f64> likelihoods, Array<const f64> drifts, Array<const f64> jumps,
                                  Array<const f64> lowest, Array<const f64> spacing, Array<const i32> state_counts,
                                  Array<f64> scratch) {
    const i64 signal = blockIdx.x / jumps.shape[0], model = blockIdx.x % jumps.shape[0];
    const int blocks = likelihoods.shape[1], most = likelihoods.shape[2], count = state_counts(signal);
    const auto predicted = [&](int backwards, int step) { return &scratch(blockIdx.x, most + backwards * blocks + step); };
    BLOCK_ITEMS(item, 0, count * count) {
        const int start = item / count, end = item % count;
        const f64 drifting = drifts(signal, model, end > start ? end - start : start - end) + drifts(signal, model, end + start + 1);
        scratch(blockIdx.x, start, end) = (1.0 - jumps(model)) * fmax(drifting, 0.0) + jumps(model) / count;
    }
    BLOCK_ITEMS(item, 0, 2 * count) predicted(item / count, 0)[item % count] = 1.0 / count;

    f64 log_total = 0.0;
    for (int step = 0; step < blocks; ++step) {
        __syncthreads();  // A prediction is whole before it is read.
        BLOCK_ITEMS(item, 0, 2 * count) {
            const int backwards = item / count, end = item % count;
            const f64 *now = predicted(backwards, step), *likelihood = &likelihoods(signal, backwards ? blocks - 1 - step : step);
            f64 total = 0.0, arriving = 0.0;
            for (int start = 0; start < count; ++start) {
                const f64 joint = now[start] * likelihood[start];
                total += joint, arriving += joint * scratch(blockIdx.x, start, end);
            }
            if (step + 1 < blocks) predicted(backwards, step + 1)[end] = arriving / total;
            if (item == 0) log_total += log(total);
        }
    }
    if (threadIdx.x == 0) evidence(signal, model) = log_total;

    BLOCK_ITEMS(block, 0, blocks) {
        const f64 *before = predicted(0, block), *after = predicted(1, blocks - 1 - block);
        f64 mass = 0.0, moment = 0.0;
        for (int state = 0; state < count; ++state) {
            const f64 posterior = before[state] * after[state] * likelihoods(signal, block, state);
            mass += posterior, moment += posterior * state;
        }
        means(signal, model, block) = lowest(signal) + spacing(signal) * (moment / mass);
    }
    BLOCK_ITEMS(state, 0, model == 0 ? count : 0) {
        f64 total = 0.0;
        for (int block = 0; block < blocks; ++block) total += log_likelihoods(signal, block, state);
        steady(signal, state) = total;
    }
}
