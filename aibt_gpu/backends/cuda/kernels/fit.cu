// One step of stochastic EM on the pseudo-likelihood. Only integers are added atomically, so the order
// in which threads run cannot change a result.

extern "C" __global__ void histogram(Array<i32> counts, Array<const u8> states, Array<const i32> slots,
                                     Array<const u16> bins) {
    const i64 sites = (1 << slots.shape[1]) - 1, chains = states.shape[0] / counts.shape[0];
    GRID_ITEMS(item, states.shape[0] * sites) {
        const i64 row = item / sites, site = item % sites, model = row / chains;
        const int slot = slot_of(slots, row % chains % slots.shape[0], site);
        atomicAdd(&counts(model, bins(model, slot), states(row, site) >> UNCOVERED_SHIFT), 1);
    }
}

extern "C" __global__ void tally(Array<f64> tallies, Array<i32> counts, Array<const f64> values, Array<const f64> table,
                                 Array<const f64> parameters, i64 chains) {
    GRID_ITEMS(item, tallies.shape[0] * tallies.shape[1] * THRESHOLDS) {
        const i64 model = item / THRESHOLDS / tallies.shape[1];
        const int level = item / THRESHOLDS % tallies.shape[1], c = item % THRESHOLDS;
        f64 sites = 0.0, occupied = 0.0, signal = 0.0, noise = 0.0;
        for (int entry = level * BINS; entry < (level + 1) * BINS; ++entry) {
            const f64 x = values(model, entry) / parameters(model, level, SIGMA), *row = &table(model, entry);
            if (x != x) continue;
            const f64 against = row[AGAINST] * power_of(parameters(model, level, GAMMA), c);
            const f64 weight = counts(model, entry, c) / (f64)chains, p = 1.0 / (1.0 + against), lost = 1.0 - row[SHRINK];
            counts(model, entry, c) = 0;
            sites += weight, occupied += weight * p, signal += weight * p * row[ENERGY];
            noise += weight * (p * (x * x * (lost * lost) + row[VARIANCE]) + (1.0 - p) * (x * x));
        }
        f64* sums = &tallies(model, level, c);
        sums[SITES] = sites, sums[OCCUPIED] = occupied, sums[SIGNAL] = signal, sums[NOISE] = noise;
    }
}

__device__ inline f64 clip(f64 value, f64 low, f64 high) { return fmin(fmax(value, low), high); }

// The Newton equations of one level in the regression logit P(occupied | c) = log(e^lam - 1) - c log gamma.
struct Regression {
    f64 odds, score, information, shared = 0.0, slope_score = 0.0, slope_information = 0.0;

    __device__ Regression(f64 lam, f64 log_gamma, const f64* tallies) {
        const f64 covered = -expm1(-lam);
        odds = lam + log(covered);
        score = ODDS_WEIGHT * (1.0 - 2.0 * covered);
        information = 2.0 * ODDS_WEIGHT * covered * (1.0 - covered);
        for (int c = 0; c < THRESHOLDS; ++c, tallies += TALLIES) {
            const f64 p = 1.0 / (1.0 + exp(c * log_gamma - odds));
            const f64 excess = tallies[OCCUPIED] - tallies[SITES] * p, variance = tallies[SITES] * p * (1.0 - p);
            score += excess, information += variance, shared -= c * variance;
            slope_score -= c * excess, slope_information += c * c * variance;
        }
    }
};

__device__ inline void step_occupancy(f64* parameters, const f64* tallies, const f64* free, int levels) {
    const f64 log_gamma = log(parameters[GAMMA]);
    f64 score = GAMMA_WEIGHT * (log(GAMMA_START) - log_gamma), information = GAMMA_WEIGHT;
    for (int level = 0; level < levels; ++level) {
        const Regression r(parameters[level * PARAMETERS + LAM], log_gamma, tallies + level * THRESHOLDS * TALLIES);
        score += r.slope_score, information += r.slope_information;
        // The intercepts move with the slope, so they are eliminated from its equation.
        if (free[LAM]) score -= r.shared * r.score / r.information, information -= r.shared * r.shared / r.information;
    }
    const f64 step = clip(score / information, -MAX_GAMMA_STEP, MAX_GAMMA_STEP);
    const f64 gamma = free[GAMMA] ? clip(exp(log_gamma + step), 1.0, free[GAMMA]) : parameters[GAMMA];
    for (int level = 0; level < levels; ++level) {
        f64* row = parameters + level * PARAMETERS;
        const Regression r(row[LAM], log_gamma, tallies + level * THRESHOLDS * TALLIES);
        const f64 move = clip((r.score - r.shared * (log(gamma) - log_gamma)) / r.information, -MAX_ODDS_STEP, MAX_ODDS_STEP);
        if (free[LAM]) row[LAM] = log1p(exp(clip(r.odds + move, MIN_ODDS, MAX_ODDS)));
        row[GAMMA] = gamma;
    }
}

__device__ inline void step_scales(f64* parameters, const f64* tallies, const f64* free, int levels) {
    const f64 sigma = parameters[SIGMA], anchor = free[SIGMA] / sigma;
    f64 noise = SIGMA_WEIGHT * anchor * anchor, sites = SIGMA_WEIGHT, coarser = parameters[TAU] / sigma;
    for (int level = 0; level < levels; ++level) {
        f64 *row = parameters + level * PARAMETERS, *finer = level + 1 < levels ? row + PARAMETERS : row;
        f64 signal = TAU_WEIGHT * coarser * finer[TAU] / finer[SIGMA], occupied = TAU_WEIGHT;
        for (int c = 0; c < THRESHOLDS; ++c, tallies += TALLIES) {
            signal += tallies[SIGNAL], occupied += tallies[OCCUPIED], noise += tallies[NOISE], sites += tallies[SITES];
        }
        coarser = row[TAU] / row[SIGMA];
        if (free[TAU]) row[TAU] = fmax(sqrt(signal / occupied), MIN_TAU) * row[SIGMA];
    }
    for (int level = 0; level < levels && free[SIGMA]; ++level) {
        parameters[level * PARAMETERS + SIGMA] = sigma * sqrt(noise / sites);
    }
}

extern "C" __global__ void maximise(Array<f64> parameters, Array<const f64> tallies, Array<const f64> free) {
    GRID_ITEMS(model, parameters.shape[0]) {
        step_occupancy(&parameters(model), &tallies(model), &free(model), parameters.shape[1]);
        step_scales(&parameters(model), &tallies(model), &free(model), parameters.shape[1]);
    }
}
