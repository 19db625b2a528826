// A site's series runs over its count, in units of the noise. It can have two peaks, so a run of counts is passed
// over only when a bound proves it negligible.

struct Parts {
    f64 log_poisson, log_scale, precision;
};

__device__ inline Parts term_parts(f64 lam, f64 ratio, f64 z, i64 count) {
    const f64 excess = ratio * pow((f64)count, z);
    return {count * log(lam) - lgamma(count + 1.0), -0.5 * log1p(excess), 1.0 / (1.0 + excess)};
}

struct Term {
    i64 count;  // 0 after the last that matters; -1 if the counts are out of range
    f64 value;
};

struct Series {
    const f64* terms;
    f64 lam, ratio, z, square;
    bool pinned = false, enormous = false;

    __device__ Series(const f64* level_terms, const f64* parameters, f64 x, i64 approximate)
        : terms(level_terms), lam(parameters[LAM]), z(parameters[Z]), square(x * x) {
        ratio = parameters[SCALE] * parameters[SCALE];
        if (approximate) {
            const f64 log_rate = log(lam) + 0.5 * x * x * ratio / (1.0 + ratio);
            pinned = log_rate > PINNED_LOG_RATE;
            enormous = log_rate > ENORMOUS_LOG_RATE;
            if (pinned) lam = exp(fmin(log_rate, ENORMOUS_LOG_RATE));
        }
    }

    __device__ Parts parts(i64 count) const {
        if (count >= CACHED_TERMS || pinned) return term_parts(lam, ratio, z, count);
        const f64* row = terms + 3 * count;
        return {row[LOG_POISSON], row[LOG_SCALE], row[PRECISION]};
    }

    __device__ f64 log_term(i64 count) const {
        const Parts p = parts(count);
        return pinned ? p.log_poisson : p.log_poisson + p.log_scale - 0.5 * square * p.precision;
    }

    __device__ f64 shrinkage(i64 count) const { return enormous ? 1.0 : 1.0 - parts(count).precision; }

    // Give a bound on the log terms from `low` to `high`, or from `low` on if `high` is 0.
    __device__ f64 ceiling(i64 low, i64 high) const {
        const i64 likeliest = (i64)lam > low ? (i64)lam : low;
        const f64 bound = parts(high && high < likeliest ? high : likeliest).log_poisson;
        if (pinned) return bound;
        Parts p = parts(low);
        if (square * p.precision > 1.0) {  // The normal density peaks at v = x^2, which is still ahead.
            if (high) p = parts(high);
            if (!high || square * p.precision < 1.0) return bound - 0.5 * log(square) - 0.5;
        }
        return bound + p.log_scale - 0.5 * square * p.precision;
    }

    // Give a log term at or near the largest. A poor one would cost time, not accuracy.
    __device__ f64 high_term() const {
        f64 best = log_term(1);
        i64 peak = 1;
        for (i64 count = 2; count <= MAX_COUNT && ceiling(count, 0) > best; count *= 2) {
            const f64 value = log_term(count);
            if (value > best) best = value, peak = count;
        }
        i64 low = peak / 2 + 1, high = 2 * peak - 1;
        while (low < high) {
            const i64 middle = (low + high) / 2;
            if (log_term(middle + 1) > log_term(middle)) low = middle + 1;
            else high = middle;
        }
        return fmax(best, log_term(low));
    }

    // Give the first term after `count` that reaches `floor`.
    __device__ Term following(i64 count, f64 floor) const {
        for (++count; count <= MAX_COUNT;) {
            const f64 value = log_term(count);
            if (value >= floor) return {count, value};
            if (ceiling(count, 0) < floor) return {0, 0.0};
            i64 step = 1;
            while (ceiling(count, count + 2 * step) < floor && step < MAX_COUNT) step *= 2;
            count += step;
        }
        return {-1, 0.0};
    }

    // Fill LOG_MASS, FIRST, SHRINKAGE, VARIANCE and ENERGY; false if the counts are out of range.
    __device__ bool summarise(f64* entry) const {
        if (enormous) {
            entry[LOG_MASS] = log_term((i64)lam), entry[FIRST] = (i64)lam;
            entry[SHRINKAGE] = entry[VARIANCE] = 1.0, entry[ENERGY] = 0.0;
            return true;
        }
        f64 top = high_term(), mass = 0.0, lost = 0.0, lost_squared = 0.0;
        Term term = top > -1e12 ? following(0, top - NEGLIGIBLE) : Term{-1, 0.0};
        entry[FIRST] = term.count > 0 ? term.count : 1;
        for (; term.count > 0; term = following(term.count, top - NEGLIGIBLE)) {
            if (term.value > top) {
                const f64 rescale = exp(top - term.value);
                top = term.value, mass *= rescale, lost *= rescale, lost_squared *= rescale;
            }
            const f64 weight = exp(term.value - top), precision = parts(term.count).precision;
            mass += weight, lost += weight * precision, lost_squared += weight * (precision * precision);
        }
        lost /= mass, lost_squared /= mass;
        entry[LOG_MASS] = top + log(mass);
        entry[SHRINKAGE] = 1.0 - lost;
        entry[VARIANCE] = 1.0 - lost + square * fmax(lost_squared - lost * lost, 0.0);
        entry[ENERGY] = ratio * (lost + square * (lost - lost_squared));
        return term.count == 0;
    }
};
