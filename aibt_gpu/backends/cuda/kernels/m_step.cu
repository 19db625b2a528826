// The M-step is little work, but on the host it would cost a wait. cpu/m_step.py says what each step is.

struct Regression {
    f64 odds_score, slope_score, odds_information, slope_information, cross_information;
};

// These are one model's parameters and tallies.
struct Model {
    Array<f64> prior;
    Array<const f64> seen;
    Array<const i32> tallied;
    int levels;

    __device__ Model(const Array<f64>& parameters, const Array<const f64>& tallies, const Array<const i32>& tallied, i64 model)
        : prior{&parameters(model), {parameters.shape[1], PARAMETERS, 1, 1}},
          seen{&tallies(model), {tallies.shape[1], THRESHOLDS, TALLIES, 1}}, tallied(tallied), levels(parameters.shape[1]) {}

    __device__ f64 sites_per_tally(int level) const {
        return (f64)(1 << level) / (tallied(level, WINDOW_STOP) - tallied(level, WINDOW_FIRST));
    }

    __device__ f64 total(int level, int column) const {
        f64 sum = 0.0;
        ROLLED for (int c = 0; c < THRESHOLDS; ++c) sum += seen(level, c, column);
        return sum * sites_per_tally(level);
    }

    __device__ Regression regress(int level) const {
        f64 against = 1.0 / expm1(prior(level, LAM));
        const f64 weight = sites_per_tally(level), covered = 1.0 / (1.0 + against);
        Regression sum = {ODDS_WEIGHT * (1.0 - 2.0 * covered), 0.0, 2.0 * ODDS_WEIGHT * covered * (1.0 - covered), 0.0, 0.0};
        ROLLED for (int c = 0; c < THRESHOLDS; ++c, against *= prior(level, GAMMA)) {
            const f64 p = 1.0 / (1.0 + against), sites = weight * seen(level, c, SITES);
            const f64 excess = weight * seen(level, c, OCCUPIED) - sites * p, variance = sites * p * (1.0 - p);
            sum.odds_score += excess, sum.slope_score -= c * excess;
            sum.odds_information += variance, sum.slope_information += c * c * variance, sum.cross_information -= c * variance;
        }
        return sum;
    }

    __device__ f64 next_gamma(const Regression* parts, f64 gamma, bool free_lam) const {
        const f64 slope = log(gamma);
        f64 score = GAMMA_WEIGHT * (log(GAMMA_START) - slope), information = GAMMA_WEIGHT;
        ROLLED for (int level = 0; level < levels; ++level) {
            const Regression& part = parts[level];
            const f64 coupling = free_lam ? part.cross_information / part.odds_information : 0.0;
            score += part.slope_score - coupling * part.odds_score;
            information += part.slope_information - coupling * part.cross_information;
        }
        return exp(slope + clip(score / information, -MAX_GAMMA_STEP, MAX_GAMMA_STEP));
    }

    __device__ f64 next_lam(const Regression& part, int level, f64 gamma) const {
        const f64 step = (part.odds_score - part.cross_information * log(gamma / prior(level, GAMMA))) / part.odds_information;
        const f64 odds = log(expm1(prior(level, LAM))) + clip(step, -MAX_ODDS_STEP, MAX_ODDS_STEP);
        return log1p(exp(clip(odds, MIN_ODDS, MAX_ODDS)));
    }

    __device__ f64 next_tau(const f64* taus, int level) const {
        const f64 coarser = taus[level ? level - 1 : 0], finer = taus[level + 1 < levels ? level + 1 : level];
        const f64 squares = total(level, SIGNAL) + TAU_WEIGHT * coarser * finer;
        return fmax(sqrt(squares / (total(level, OCCUPIED) + TAU_WEIGHT)), MIN_TAU);
    }
};

// Each model has a block, and each level a thread. Every thread adds up the levels in the same order.
extern "C" __global__ void m_step(Array<f64> parameters, Array<const i32> free, Array<const f64> gamma_limits,
                                  Array<const f64> tallies, Array<const i32> tallied, Array<const i32> overflow) {
    extern __shared__ __align__(8) u8 shared_memory[];
    if (overflow(0)) return;
    const i64 at = blockIdx.x;
    const Model model(parameters, tallies, tallied, at);
    Regression* parts = reinterpret_cast<Regression*>(shared_memory);
    f64 *taus = reinterpret_cast<f64*>(parts + model.levels), gamma = model.prior(0, GAMMA);
    BLOCK_ITEMS(level, 0, model.levels) parts[level] = model.regress(level), taus[level] = model.prior(level, SCALE);
    __syncthreads();  // Every level is read before any is changed.
    if (free(at, FREE_GAMMA)) gamma = clip(model.next_gamma(parts, gamma, free(at, FREE_LAM)), 1.0, gamma_limits(at));
    BLOCK_ITEMS(level, 0, model.levels) {
        if (free(at, FREE_LAM)) model.prior(level, LAM) = model.next_lam(parts[level], level, gamma);
        if (free(at, FREE_TAU)) model.prior(level, SCALE) = model.next_tau(taus, level);
        model.prior(level, GAMMA) = gamma;
    }
}
