"""Names for the columns of the backends' arrays. The CUDA kernels are compiled with the same names."""

from aibt_gpu.model.lattice import MAX_MEMBERS

# parameters[model, level] is float64. SCALE is tau in units of the noise.
LAM, SCALE, GAMMA, Z = range(4)
PARAMETERS = 4

# chains[chain] is uint32. A chain's shift is its draw number modulo the number of shifts.
MODEL, DRAW, KEY_LOW, KEY_HIGH = range(4)
CHAIN_COLUMNS = 4

# order[visit] is int32: the site, or its complement unless its neighbourhood is full and does not wrap.
# visit_of[site]: int32. Its visit, or -1 if it is outside the window.

# window[level] is int32: the sites k that are used. One more row is for the samples that they make.
WINDOW_FIRST, WINDOW_STOP = range(2)

# uneven[model] is int32: its rows of slot_variances, or -1. See `records.Sizing`.
PROFILE, IMPUTATION = range(2)

# slots[shift, level] is int32, as in `Shifts`. Site k has the value at BASE + (k + ROLL) mod 2^level.
BASE, ROLL, KEPT, NEAREST, LAG = range(5)
SLOT_COLUMNS = 5

# angles[j] is float64: the cosine and the sine of pi j / HALF_TURN, which is four times the widest frame.
HALF_TURN = 4096

# terms[model, level, count] is float64: the parts of the series that do not depend on the data,
# where v = 1 + SCALE^2 count^z.
LOG_POISSON, LOG_SCALE, PRECISION = range(3)  # log(lam^count / count!), -log(v) / 2, 1 / v
CACHED_TERMS = 32

# table[model, entry] is float64, in units of the noise. All but the first take the site as occupied.
ODDS_AGAINST = 0  # 1 / w, the odds against occupation when the neighbourhood is already covered
SHRINKAGE = 1  # E[d] / data
LOG_MASS = 2  # log of the sum of the series
FIRST = 3  # the smallest count that matters
FIELDS = 4
VARIANCE = 4  # Var[d]. Only the fit's tables have this and the next.
ENERGY = 5  # E[d^2 / count^z]
FIT_FIELDS = 6

# A cut is a uint8, the leading byte of an entry's threshold for c uncovered sites. Each backend lays them out
# for its own sweep. The CPU's are [model, entry, c].
THRESHOLDS = MAX_MEMBERS + 1
CUT_BYTES = 16

# states[chain, site] is uint8: the two bounding chains, and c in the lower one.
LOWER_BIT, UPPER_BIT, UNCOVERED_SHIFT = 1, 2, 4

# These are the values of the last word of a Philox counter, (index, sweep, draw, purpose).
LEAD, TAIL, MARK = range(3)

THRESHOLD_SCALE = 2.0**40  # a uniform is a LEAD byte followed by a TAIL word
NEGLIGIBLE = 38.0  # terms below exp(-38) of the largest cannot change a float64 sum
MAX_COUNT = 1 << 30

# The paper's approximation goes by the log of a site's dominating rate.
PINNED_LOG_RATE = 4.0
ENORMOUS_LOG_RATE = 10.0

# The fit groups each level's coefficients by magnitude. A score's bin is the leading bits of the float64
# BIN_SCALE |score| + 1, which no backend can round differently: eight bins to each power of two.
BINS = 128
BIN_SCALE, BIN_SHIFT, ONE_BITS = 0.75, 49, 0x3FF << 52

# tallies[model, level, c, column] is float64: what one chain saw on average, in units of the noise: sums over
# the sites with c uncovered neighbours, whose true coefficients are d.
SITES = 0  # of 1
OCCUPIED = 1  # of the probability of being occupied
SIGNAL = 2  # of E[d^2 / count^z]
TALLIES = 3

# free[model] is int32, with a 1 for each parameter that is fitted.
FREE_LAM, FREE_TAU, FREE_GAMMA = range(3)
