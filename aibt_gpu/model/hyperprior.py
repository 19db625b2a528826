"""The weak priors on the prior's parameters, and the limits of their fit.

They keep a level of a few sites sane. A weight is a number of imagined sites.
"""

GAMMA_START = 2.5
GAMMA_WEIGHT = 1.0  # log gamma is normal about log GAMMA_START, with this precision
MAX_GAMMA = 4.0  # More buys no accuracy, and slows coalescence.
MAX_GAMMA_STEP = 0.2  # This is in log gamma.

# These are on the scale of log(e^lam - 1), the log odds of a site whose neighbourhood is covered.
ODDS_START = -1.0
ODDS_WEIGHT = 0.25  # So many are occupied, and as many empty.
MIN_ODDS, MAX_ODDS = -12.0, 3.0
MAX_ODDS_STEP = 1.5

TAU_WEIGHT = 4.0  # These sites are at the geometric mean of the two adjacent levels' tau.
MIN_TAU = 2.0  # Below so many sigma, a level of many faint coefficients looks just like noise.

CLEAR = 3.0  # The coefficients above so many sigma give tau and lam their starting values.
CLEAR_IN_NOISE = 0.0027  # This share of pure noise is so large.
