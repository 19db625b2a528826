// Starting values, and the M-step. They are little work, but on the host each would cost a wait.
// cpu/m_step.py has the same steps, and says what each is.

extern "C" __global__ void start_fit(Array<f64> parameters, Array<const f64> scores, Array<const i32> members,
                                     Array<const i32> slot_starts) {
    GRID_ITEMS(item, members.shape[0] * members.shape[1]) {
        const int level = item % members.shape[1], slots = slot_starts(level + 1) - slot_starts(level);
        const f64 half_site = (f64)slots / (2 << level);
        f64 *prior = parameters.data + item * PARAMETERS, found = half_site, squares = half_site * CLEAR * CLEAR;
        for (i64 entry = item * BINS; entry < (item + 1) * BINS; ++entry) {
            const f64 score = scores.data[entry];
            if (score > CLEAR) found += members.data[entry], squares += members.data[entry] * (score * score);
        }
        const f64 occupied = fmax(found - CLEAR_IN_NOISE * slots, half_site) / slots;
        const f64 odds = log(2.0 * occupied) + MAX_MEMBERS * log(prior[GAMMA]);
        if (prior[SCALE] != prior[SCALE]) prior[SCALE] = sqrt(squares / found);
        if (prior[LAM] != prior[LAM]) prior[LAM] = log1p(exp(clip(odds, MIN_ODDS, ODDS_START)));
    }
}

struct Regression {
    f64 odds_score, slope_score, odds_information, slope_information, cross_information;
};

// One model's parameters and tallies.
struct Model {
    Array<f64> prior;
    Array<const f64> seen;
    Array<const i32> tallied;
    int levels;

    __device__ Model(const Array<f64>& parameters, const Array<const f64>& tallies, const Array<const i32>& tallied, i64 model)
        : prior{&parameters(model), {parameters.shape[1], PARAMETERS, 1, 1}},
          seen{&tallies(model), {tallies.shape[1], THRESHOLDS, TALLIES, 1}}, tallied(tallied), levels(parameters.shape[1]) {}

    __device__ f64 weight_of(int level) const {
        return (f64)(1 << level) / (tallied(level, WINDOW_STOP) - tallied(level, WINDOW_FIRST));
    }

    __device__ f64 total(int level, int column) const {
        f64 sum = 0.0;
        ROLLED for (int c = 0; c < THRESHOLDS; ++c) sum += seen(level, c, column);
        return sum * weight_of(level);
    }

    __device__ Regression regress(int level) const {
        f64 against = 1.0 / expm1(prior(level, LAM));
        const f64 weight = weight_of(level), covered = 1.0 / (1.0 + against);
        Regression sum = {ODDS_WEIGHT * (1.0 - 2.0 * covered), 0.0, 2.0 * ODDS_WEIGHT * covered * (1.0 - covered), 0.0, 0.0};
        ROLLED for (int c = 0; c < THRESHOLDS; ++c, against *= prior(level, GAMMA)) {
            const f64 p = 1.0 / (1.0 + against), sites = weight * seen(level, c, SITES);
            const f64 excess = weight * seen(level, c, OCCUPIED) - sites * p, variance = sites * p * (1.0 - p);
            sum.odds_score += excess, sum.slope_score -= c * excess;
            sum.odds_information += variance, sum.slope_information += c * c * variance, sum.cross_information -= c * variance;
        }
        return sum;
    }

    __device__ f64 next_gamma(bool free_lam) const {
        const f64 slope = log(prior(0, GAMMA));
        f64 score = GAMMA_WEIGHT * (log(GAMMA_START) - slope), information = GAMMA_WEIGHT;
        for (int level = 0; level < levels; ++level) {
            const Regression part = regress(level);
            const f64 coupling = free_lam ? part.cross_information / part.odds_information : 0.0;
            score += part.slope_score - coupling * part.odds_score;
            information += part.slope_information - coupling * part.cross_information;
        }
        return exp(slope + clip(score / information, -MAX_GAMMA_STEP, MAX_GAMMA_STEP));
    }

    __device__ f64 next_lam(int level, f64 gamma) const {
        const Regression part = regress(level);
        const f64 step = (part.odds_score - part.cross_information * log(gamma / prior(level, GAMMA))) / part.odds_information;
        const f64 odds = log(expm1(prior(level, LAM))) + clip(step, -MAX_ODDS_STEP, MAX_ODDS_STEP);
        return log1p(exp(clip(odds, MIN_ODDS, MAX_ODDS)));
    }

    __device__ void step_tau() const {
        f64 coarser = prior(0, SCALE);
        for (int level = 0; level < levels; ++level) {
            const f64 finer = prior(level + 1 < levels ? level + 1 : level, SCALE);
            const f64 squares = total(level, SIGNAL) + TAU_WEIGHT * coarser * finer;
            coarser = prior(level, SCALE);
            prior(level, SCALE) = fmax(sqrt(squares / (total(level, OCCUPIED) + TAU_WEIGHT)), MIN_TAU);
        }
    }
};

// A thread for each model.
extern "C" __global__ void m_step(Array<f64> parameters, Array<const i32> free, Array<const f64> gamma_limits,
                                  Array<const f64> tallies, Array<const i32> tallied, Array<const i32> overflow) {
    GRID_ITEMS(at, overflow(0) ? 0 : parameters.shape[0]) {
        const Model model(parameters, tallies, tallied, at);
        f64 gamma = model.prior(0, GAMMA);
        if (free(at, FREE_GAMMA)) gamma = clip(model.next_gamma(free(at, FREE_LAM)), 1.0, gamma_limits(at));
        for (int level = 0; level < model.levels; ++level) {
            if (free(at, FREE_LAM)) model.prior(level, LAM) = model.next_lam(level, gamma);
            model.prior(level, GAMMA) = gamma;
        }
        if (free(at, FREE_TAU)) model.step_tau();
    }
}
