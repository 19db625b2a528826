"""What the columns of the backends' arrays mean. The CUDA kernels are compiled with these same names."""

# parameters[model, level]: float64. SCALE is tau in units of the noise.
LAM, SCALE, GAMMA, Z = range(4)
PARAMETERS = 4

# chains[chain]: uint32. A chain's shift is its draw number modulo the number of shifts.
MODEL, DRAW, KEY_LOW, KEY_HIGH = range(4)
CHAIN_COLUMNS = 4

# visits[position in a sweep]: int32. Columns 0 to 8 list the members of the neighbourhood.
SIZE, SITE = 9, 10
VISIT_COLUMNS = 11

# slots[shift, level]: int32. Site k of the level has the value at BASE + (k + ROLL) mod 2^level.
# NEAREST is the roll that brings it closest to its place in the unshifted signal.
BASE, ROLL, NEAREST = range(3)

# terms[model, level, count]: float64. The parts of the series that do not depend on the data,
# where v = 1 + SCALE^2 count^z.
LOG_POISSON, LOG_SCALE, PRECISION = range(3)  # log(lam^count / count!), -log(v) / 2, 1 / v
CACHED_TERMS = 32

# table[model, entry]: float64, in units of the noise. All but the first are given that the site is occupied.
AGAINST = 0  # 1 / w, the odds against occupation when the neighbourhood is already covered
LOG_MASS = 1  # log of the sum of the series
FIRST = 2  # the smallest count that matters
FIRST_SHARE = 3  # its probability
SHRINK = 4  # E[d] / data
VARIANCE = 5  # Var[d]
ENERGY = 6  # E[d^2 / count^z]
FIELDS = 7

# cuts[model, entry, c]: uint8, the leading byte of the threshold for c uncovered sites.
THRESHOLDS = 10
CUT_BYTES = 16

# states[chain, site]: uint8. The two bounding chains, and c in the lower one.
LOWER_BIT, UPPER_BIT, UNCOVERED_SHIFT = 1, 2, 4

# The last word of a Philox counter, (index, sweep, draw, purpose).
LEAD, TAIL, MARK = range(3)

THRESHOLD_SCALE = 2.0**40  # a uniform is a LEAD byte followed by a TAIL word
NEGLIGIBLE = 38.0  # terms below exp(-38) of the largest cannot change a float64 sum
MAX_COUNT = 1 << 30

# The paper's approximation, by the log of a site's dominating rate.
PINNED_LOG_RATE = 4.0
ENORMOUS_LOG_RATE = 10.0

# The fit groups each level's coefficients by magnitude.
BINS = 128

# tallies[model, level, c, column]: float64. What one step of the fit has seen at sites with that c.
SITES, OCCUPIED, SIGNAL, NOISE = range(4)  # as in `records.Tallies`
TALLIES = 4
