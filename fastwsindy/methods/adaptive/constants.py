"""Every tuning constant of the adaptive method's judgement, with its meaning and its origin.

Prices are in units of chi-squared. A *share* is of the norm of b, without its noise. "Tuned" means
on the generator's development seeds, where `python -m benchmarks.sensitivity` halves and doubles
each constant.
"""

# Choosing terms

# What a term must earn. Chance gives it to one of 20 terms in about one record in 30.
TERM_PRICE = 10.0
# Added for each power above the first and each two derivatives: simple terms are likelier. Tuned.
COMPLEXITY_PRICE = 1.5
# Scores that differ by less are a tie (a likelihood ratio of e^2): a rival, or a borderline term.
TIE = 4.0
# The search goes up to so many terms: twice the largest equation that the generator makes.
MOST_TERMS = 14

# The score's variance

# This share of the counted variance is added to the computed one, for its sampling error. Tuned.
COUNTED_SHARE = 0.004
# Misfit does not average out as noise does: it counts as so many independent equations. Tuned.
MISFIT_EQUATIONS = 80.0
# The relative error of the noise's Gram matrix. The noise's level is measured to about 2%.
NOISE_ERROR = 0.03
# Less than this share is the error of our own quadrature, at ten points to a half-width.
LEAST_SHARE = 1e-4
# A block whose residual is more than so many times the median counts for less, in proportion.
# The residual of a single window, with about five independent rows, seldom gets there by chance.
OUTLYING = 3.0
# The record is kept in so many blocks, which bounds memory, and how finely a change is placed.
BLOCKS = 48
# A longer window is tried once it has so many independent equations: a few for each term.
LEAST_EQUATIONS = 20.0

# Solvers' errors

# Second-order differences err by about this share on a grid that just resolves the field. A smaller
# term is *faint*, and a change of half this share is not claimed.
SOLVER_SHARE = 0.02
# What a faint term must earn: 5.5 standard errors, since their tails are not quite normal.
FAINT_PRICE = 30.0
# It must also leave so many times less, in squares, than it explains. Tuned.
CLEAR_GAP = 300.0
# Central differences add 1/6 or 1/12 of a term's second derivative, in grid units; a little more.
TRUNCATION = 0.3
# With more than this share left beyond noise, the library does not explain the data.
UNEXPLAINED = 0.03
# Where no equation is exact, b counts as so many equations: a term must then remove about a quarter
# of the misfit's norm. Tuned on the generator's equations that lack a term.
ROUGH_EQUATIONS = 20.0

# Change

# What each piece of a changing coefficient must earn. Chance gives it 1.
PIECE_PRICE = 2.5
# So many terms are tried as changing: more than an equation of the generator has.
SHORTLIST = 10
# A change is believed only if it leaves, beyond noise, less than this share of what it explains.
# True changes on clean data leave up to 0.11, through the window's blur.
CHANGE_LEAVES = 0.15
# A change is sought in the shortest window whose relative errors are under this, or near the least.
CLEAR_ENOUGH = 0.02
# A coefficient is off if it is within its error of zero, or under this share of its largest value.
OFF_SHARE = 0.05

# Between choices

# The half-width, in standard errors, of the intervals whose overlap sets the horizon for a changing
# coefficient. Tuned on the 2D wave.
AGREEMENT = 1.0
# The chi-squared of a term in the latest windows that calls for a choice. Steady streams reach it
# less than once in 10,000 snapshots.
ALARM = 16.0
# That choice comes so many window lengths later, when the change has passed through the window.
ALARM_DELAY = 1.3
# Otherwise the record grows by one of these factors between choices: while a term has less than
# `SETTLED` times its price, and once none has. They trade time for promptness.
DOUBTFUL_GROWTH = 1.25
SETTLED_GROWTH = 4.0
SETTLED = 30.0
