"""Every number that was chosen and that changes a result, with its reason.

Not here: what follows from a formula; sizes that affect only speed, memory or pictures; and how
`sources` guesses a file's layout, which `fastwsindy inspect` shows. A test keeps other numbers out
of the code, and `python -m benchmarks.sensitivity` halves and doubles any of these. "Tuned" means
on the generator's development seeds. Prices are in units of chi-squared. A *share* of b is of its
norm, without its noise.
"""

# 1. Choosing terms

# What a term must earn. Chance gives it to one of 20 terms in about one record in 30.
TERM_PRICE = 10.0
# Added for each power above the first and each two derivatives: simple terms are likelier. Tuned.
COMPLEXITY_PRICE = 1.5
# In units of that, what breaks a tie between two ways of writing the same thing.
NUDGE = 0.03
# Scores that differ by less are a tie (a likelihood ratio of e^2): a rival, or a borderline term.
TIE = 4.0
# The search goes up to so many terms: twice the largest equation that the generator makes.
MOST_TERMS = 14
# A library of more terms than the first is screened down to about the second: three times as many
# as an equation may have. The default library of one or two fields in 3D is just under the first.
UNSCREENED = 64
SCREENED = 40
# V and the support are found in turn, at most so often. Nearly always twice is enough.
MOST_ROUNDS = 3
# A column with under this share of its expected noise is round-off. Its N would excuse anything.
LIVE_SHARE = 0.01
# A value within so many standard errors of zero may be chance.
ZERO_WITHIN = 3.0

# 2. The score's variance

# This share of the counted variance is added to the computed one, for its sampling error. Tuned.
COUNTED_SHARE = 0.004
# Misfit does not average out as noise does: it counts as so many independent equations. Tuned.
MISFIT_EQUATIONS = 80.0
# Misfit is measured with this much of the noise taken off. With all of it, columns that are
# nothing but noise would make the fit singular.
PARTIAL_CORRECTION = 0.8
# The relative error of the noise's Gram matrix. The noise's level is measured to about 2%.
NOISE_ERROR = 0.03
MOST_CORRECTION = 1 + ZERO_WITHIN * NOISE_ERROR  # times that matrix may be taken off
# Less than this share is the error of our own quadrature, at ten points to a half-width.
LEAST_SHARE = 1e-4
# A block whose residual is more than so many times the median counts for less, in proportion.
# The residual of a single window, with about five independent rows, seldom gets there by chance.
OUTLYING = 3.0
# Blocks are weighed again until no weight moves by more than this, in its logarithm.
TRUST_SETTLED = 0.3
# V is summed over at most so many points along an axis, in 1D, 2D and 3D: a few hundred in all.
SUMMED_POINTS = (160, 16, 6)
# And over so many for each query: not a whole number, so that they take every phase.
OVERSAMPLING = 1.3
# The standard deviations of a bump, about 7, that its points cover. No step may skip one.
BUMP_SPAN = 7

# 3. The evidence

# The record is kept in so many blocks, which bounds memory, and how finely a change is placed.
BLOCKS = 48
# Over this latest share of the record, blocks shorten towards the present.
RECENT_SHARE = 0.25
# A change is also sought with little weight on blocks of more than so many samples. A record of any
# length is then like its last few thousand snapshots.
LONGEST_BLOCK = 32
# Blocks are levelled if that gains this chi-squared for each changing term. It takes about 1% off
# the residual of noise alone.
LEVELLED = 5.0
# Where all change has been told, merging costs this much of what it does elsewhere. That leaves
# about six blocks there, which still show a slow drift.
SETTLED_COST = 0.25
# The longest window is 2^(this - 1) times the shortest: some hundreds of snapshots.
MOST_SCALES = 6
# Windows are sampled so many of their standard deviations apart, as `scale_kernels.FILTER` needs.
SAMPLE_SPACING = 1.41
# Bytes for the rows that are kept, of a warm-up's snapshots or of all scales, and for a choice's
# covariances. Large problems keep fewer, to fit a workstation. Held integrals get four times it.
KEPT_BYTES = 2**26
# At each end of a scale up to so many samples are kept for V, if they have under so many values.
KEPT_SAMPLES = (16, 2**16)
# A longer window is tried once it has so many independent equations: a few for each term.
LEAST_EQUATIONS = 20.0

# 4. Solvers' errors, and misfit

# Second-order differences err by about this share on a grid that just resolves the field. A smaller
# term is *faint*.
SOLVER_SHARE = 0.02
LEAST_CHANGE = SOLVER_SHARE / 2  # a smaller change is not claimed: it is from the mean, either way
BLUR_SHARE = SOLVER_SHARE / 4  # what a window leaves by blurring a changing coefficient
NEGLIGIBLE_SHARE = SOLVER_SHARE / 10  # no block is set aside for so little
# What a faint term must earn: 5.5 standard errors, since their tails are not quite normal.
FAINT_PRICE = 30.0
LOWER_POWER_PRICE = 2 * TERM_PRICE  # and a term that only centring brings in; there are many
MINOR_PRICE = 2 * TERM_PRICE  # and one that is only told as minor: chance seldom gives that
# A faint term must also leave so many times less, in squares, than it explains. Tuned.
CLEAR_GAP = 300.0
# Central differences add 1/6 or 1/12 of a term's second derivative, in grid units; a little more.
TRUNCATION = 0.3
# Under misfit, errors are from the scatter between so many parts of the record, at the least and at
# the most. With fewer, it is too unsure; with more, their misfits are not independent.
SCATTER_PARTS = (4, 8)
# With more than this share left beyond noise, the library does not explain the data.
UNEXPLAINED = 0.03
# A score is doubted if the noise could hide this share.
MOST_UNSEEN = 0.2
# Where no equation is exact, b counts as so many equations: a term must then remove about a quarter
# of the misfit's norm. Tuned on the generator's equations that lack a term.
ROUGH_EQUATIONS = 20.0
# Whatever the noise, a fit is doubted if it leaves nearly all of b; or much of it, and so many
# times b's own noise. True equations reach 4 times, by fourth derivatives at 150% noise.
NEARLY_ALL = 0.9
MUCH_LEFT = 0.25
MAGNIFIED = 6.0
# So is one that leaves this share though its coefficients change, or under the paper's method.
POOR_RESIDUAL = 0.5
# A field is under-resolved if this share of its signal's variance is near the Nyquist frequency;
# far less will do to explain misfit.
ROUGH = 0.03
ROUGH_IF_MISFIT = 0.002
# With under this share of its variance in the signal, a field is noise.
FAINT_SIGNAL = 0.1

# 5. Change

# What each piece of a changing coefficient must earn. Chance gives it 1.
PIECE_PRICE = 2.5
# The numbers of pieces that are tried, before one for every block: each about doubles the last.
PIECES = (1, 3, 8, 16)
# So many terms are tried as changing: more than an equation of the generator has.
SHORTLIST = 10
# Of those, all sets up to this size are ranked roughly, which makes a few hundred.
LARGEST_SET = 4
# So many of the best sets, and of the shortest, then get a full search, which is slow.
FINALISTS = 3
# The record is also judged in so many parts: before, during and after. In a short record, what
# lasts for a part has lasted.
PARTS = 3
# A change is believed only if it leaves, beyond noise, less than this share of what it explains.
# True changes on clean data leave up to 0.11, through the window's blur.
CHANGE_LEAVES = 0.15
# A change is sought in the shortest window whose relative errors are under this, or near the least.
CLEAR_ENOUGH = 0.02
# A staircase stands for a coefficient if it has this share of the smooth course's variation. Its
# steps span at least so much of a window, so that one can hold the ramp of a blurred switch. Tuned.
STAIRCASE_SHARE = 0.9
SHORTEST_STEP = 0.75
# A coefficient is off if it is within its error of zero, or under this share of its largest value;
OFF_SHARE = 0.05
# but only if, with its error, it is under this share. Otherwise noise would make a switch of drift.
CLEARLY_LESS = 1 / 3
# The blocks are kept fine over so many ups and downs of the coefficients. Each takes about eight.
SWINGS = 4
# One bad snapshot spoils at most two window lengths of blocks. A stretch of so many is told of.
LONG_UPSET = 3

# 6. Places and scales

# The tape has as many samples as fit in so many bytes, within these bounds. The least gives two
# lengths of window, and the most spans some 50 window lengths.
TAPE_BYTES = 2**24
TAPE_SAMPLES = (12, 256)
# There are at most so many tiles in 1D, 2D and 3D; and fewer if their Gram matrices would have over
# so many values in all.
TILES = (64, 256, 512)
TILE_VALUES = 2**19
# Bands are this narrow, so that little is lost beside a stirring.
BANDS_AN_OCTAVE = 4
# Only so many modes along an axis are sorted into bands; the finer ones make one last band.
MOST_MODES = 128
# On an open axis, this share of a wave may lie in modes of higher wavenumber.
LEAK = 0.01
# Where queries are missing, so many of the longest modes are made orthogonal again.
EXACT_MODES = 256
# What a cell must gain from a variance of its own, to fail. Chance gives it to one in 100,000.
CELL_PRICE = 20.0
# A cell's misfit is smooth, so it counts as at most so many equations in each length of window.
CELL_EQUATIONS = 20.0
# How large the misfit is in a place that fails counts only this much. In full, it would favour
# terms that imitate part of a source. Tuned.
FAILING_WEIGHT = 0.25
# So many shares of even misfit are tried, from `NEGLIGIBLE_SHARE` to 1: each 1.6 times the last.
SHARES_TRIED = 14
# So many guesses at the failing cells are followed up, each with a few searches for terms.
GUESSES = 6
# The cells that are kept must leave so many times less than all do. A term that the library lacks
# seldom gets there. Tuned.
CONTRAST = 3.0
# The places that fit must be the first share of the queries, and the second is left once a margin
# is taken off. A region takes out every query that touches it, which is far more than itself.
LEAST_AREA = (0.4, 0.3)
# They must also hold this share of the squares of the equation's terms. Nearly all of a plume's lie
# at its source.
LEAST_IN_PLACES = 0.05
# Small scales that are set aside may hold no more than this share of those squares.
LEAST_DESCRIBED = 0.2
# A band with under this share of those squares holds nothing.
LEAST_KEPT_BANDS = 1e-4
# Without the small scales, the rest must be worth so many modes: a few for each term.
FEWEST_MODES = 8.0
# A region's margin, in standard deviations of the bump. Tuned.
MARGIN = 1.5
# A region or band is told as far as its misfit has this share of the size that it has at its worst.
TOLD_SHARE = 0.1
# What weights that differ by place must earn beside their pieces. Chance has given 22.
MEDIUM_PRICE = 2 * CELL_PRICE
# Up to so many weights may differ by place. A graded diffusion in 2D needs three.
MOST_MAPS = 3
# Damping of small scales is told from this share of b on: ten times our usual error on clean data.
FAINTEST_DAMPING = 1e-5
# And if it is this share of the squares that are left there. Central differences reach a half.
DAMPED_SHARE = 0.75

# 7. Vectors

# The structure is decided on so many windows of the warm-up, each at so many queries.
DECIDING_WINDOWS = 6
DECIDING_QUERIES = 512
# Its quick fits count the rows as at most so many equations: a term must take 3% off the squares.
DECIDING_EQUATIONS = 320.0
# A divergence or a curl is zero if it is under this share of its parts. Solvers on staggered or
# unstructured grids leave a few percent once their fields are interpolated.
CONSTRAINED = 0.05
# Under a stirring, a gradient is hidden if it is over this share of what the equation explains.
HIDDEN_SHARE = 0.15

# 8. Maps

# The sketch has at most so many points in 1D, 2D and 3D, and as many samples as fit in so many
# bytes, within these bounds. Its window is the shortest that is exact for polynomials of degree 8.
SKETCH_POINTS = (1024, 256**2, 64**3)
SKETCH_BYTES = 2**27
SKETCH_SAMPLES = (24, 128)
SKETCH_MEMORY = 9
# A point that one sample lacks is lost to all, so a sample that would lose this share is left out.
MOST_LOST = 0.05
# A map is fitted to at most so many queries and patterns in time, and has at most so many
# coefficients; fewer while its term is sought. A fit then takes about a second.
MAP_QUERIES = (256, 48**2, 14**3)
MAP_PATTERNS = (64, 24, 12)
MAP_KNOTS = (256, 40**2, 12**3)
SEARCH_KNOTS = (40, 12**2, 6**3)
# Its test function has this share of the usual width, since patterns have little noise. Tuned.
MAP_WIDTH = 0.6
# The share of a pattern that its splines and quadrature are taken to miss. Tuned.
MAP_MISFIT = 0.002
# And of what a jump adds to a row, since they cannot follow one exactly. Tuned.
JUMP_MISFIT = 0.1
# Its smoothness, and the terms beside it, are found in turn at most so often.
MAP_ROUNDS = 6
# What a layered map's degree of freedom must earn: it has a place as well as a size. Tuned.
JUMP_PRICE = 6.0
JUMP_WEIGHT = 4.0  # lambda of its prior
# So many random vectors estimate a large map's degrees of freedom, to a few percent.
TRACE_PROBES = 32
# Fits are compared as if on at most so many equations, for the noise is only roughly known.
MAP_EQUATIONS = 2000.0
# It is NaN where its error is over this share of its range.
VAGUE_SHARE = 0.1

# A score or a simulation is doubted if a map is known on less than this share of its grid.
LEAST_MAPPED = 0.6

# 9. Between choices

# A changing coefficient is averaged over 1, 2, 4, ... windows, in so many ways: up to 512.
HORIZONS = 10
# The half-width, in standard errors, of the intervals whose overlap picks one. Tuned on a 2D wave
# and on slow cycles.
AGREEMENT = 1.6
# The share of the counted variance that is left where the noise of overlapping windows cancels.
UNCANCELLED = 0.05
# The chi-squared of a term in the latest windows that calls for a choice. Steady streams reach it
# less than once in 10,000 snapshots.
ALARM = 16.0
# It looks back over so many window lengths: the first for jumps, the second for drifts.
ALARM_SPANS = (0.5, 4.0)
# A residual of so many times the noise calls for a choice too, whatever term may be missing.
GROSS = 10.0
# That choice comes so many window lengths later, when the change has passed through the window.
ALARM_DELAY = 1.3
# Otherwise the record grows by one of these factors between choices: while a term has less than
# `SETTLED` times its price, and once none has. They trade time for promptness.
DOUBTFUL_GROWTH = 1.25
SETTLED_GROWTH = 4.0
SETTLED = 30.0
# A stream warns of a doubt that has held for so many windows, about one window's length; and four
# times that if more data may dispel it.
PATIENCE = 16
PATIENCE_FOR_DATA = 4 * PATIENCE

# 10. Advice

# It runs on at most so many snapshots, and points along an axis, in 1D, 2D and 3D: seconds' worth.
ADVICE_SNAPSHOTS = (300, 64, 32)
ADVICE_POINTS = (512, 96, 32)
# Counted in points times columns, it takes at most this share of the run's work, or else so much,
# which is about two seconds' worth.
ADVICE_SHARE = 0.25
LEAST_ADVICE = 1e9
# Its score test has at most so many queries along an axis, in 2D and 3D: about a thousand in all.
ADVICE_QUERIES = (32, 10)
# So many of the widenings that pass that test are run on the sample, until one explains it.
ADVICE_TRIALS = 3
# An explanation may have so many more terms than the result, or than a usual equation. With more,
# it is likelier to be soaking up misfit.
MORE_TERMS = 3
USUAL_TERMS = 5

# 11. The test functions

# They are chosen from so many snapshots, which hold a few windows of a usual length.
WARM_UP = 48
# The least that make a window which can take a second derivative and smooth it.
FEWEST_SNAPSHOTS = 5
# Up to so many at uneven times are taken whole. Even steps would lose four, and blur the rest.
BRIEF_SNAPSHOTS = 20
# Their time is warped by one of so many shifts, from the first share of their span to the second.
WARPS = (1e-3, 1e2, 41)
# The field is sampled at about so many points, for its spectrum and, at each step, for its noise.
# That gives the level to 2%. No sampled line is longer than the second, and the window is chosen
# from a quarter as many queries.
SPECTRUM_POINTS = 32768
NOISE_POINTS = 4096
# The least half-width and window that are used if there is room: with fewer, sharp fronts alias.
ACCURATE_WIDTH = 10
ACCURATE_MEMORY = 15
# A half-width is at most an axis's length over these, if it is periodic and if not: the ends of an
# open axis have no queries. A short open axis may have up to `FEW_POINTS`.
WIDEST = (4, 6)
FEW_POINTS = 8
# A bump's degree exceeds the highest derivative by so much, in space and in time, and its weights
# are exact for polynomials of so much more. Less would leave corners at its ends.
SPARE_DEGREE = 3
SPARE_TIME_DEGREE = 4
MATCHED_DEGREE = 7
# Queries lie this share of the bump's standard deviation apart: closer ones repeat each other.
QUERY_SPACING = 0.9
# The window is lengthened until noise is this share of b, or half that for u_tt. Tuned.
NOISE_IN_B = 0.08
# A test function that keeps less than this share of the signal smooths too much away.
LEAST_KEPT = 0.6
# A window spans at most this share of the snapshots, to leave several to measure b in.
LONGEST_WINDOW = 0.7
# Holes in the data narrow the test function until this share of the queries is usable.
LEAST_USABLE = 0.15
# A half-width is narrowed by this factor at a time, and only that much is worth tuning again for.
NARROWER = 0.7
# A field whose variance grows by this factor is another field, and is tuned for again.
GROWTH = 30.0
# New stages catch up with the old by so many snapshots a step, or so many bytes of their integrals.
CATCH_UP = (4, 2**23)
# It is looked at for that at least every so many snapshots, which costs under 1% of the time.
LONGEST_WAIT = 1024
# A field whose mean is so many standard deviations from zero is centred. Nearer zero, its own
# powers can be told apart, and an equation that is short in them is found far more often.
FAR_FROM_ZERO = 30.0
# Derivatives of the data use a filter of this half-width and degree; the next, for a field that is
# barely resolved; or one of degree 6 and these half-widths, each a quarter wider, to smooth.
PLAIN_FILTER = (4, 8)
FINE_FILTER = (6, 12)
SMOOTH_FILTERS = tuple((half_width, 6) for half_width in (4, 5, 6, 7, 9, 11, 14, 18, 24))
# Smoothing tries to get noise down to this share of the derivative's power, and may take this much
# of its size from the signal: well under a solver's error.
FILTER_NOISE = 0.1
FILTER_LOSS = 0.003
# A field that divides counts as zero within `NOISE_CLIP` deviations, or this share of its size. A
# coordinate does within a step, less this share for rounding.
LEAST_DIVISOR = 1e-3

# 12. Measuring the noise

# Its form is measured from so many snapshots, and points along each axis, at the least: enough for
# two orders of difference. How it depends on the value takes as many snapshots as points.
FEWEST_FOR_FORM = (7, 12)
# The orders of difference that are tried, until one leaves only noise.
DIFFERENCE_ORDERS = (2, 4, 8, 12)
# Two measures of noise that differ by less than this factor are the same, and a field must exceed
# its noise by it to have a signal.
SAME_NOISE = 1.25
# Of a field's standard deviation: the form of less noise does not matter, and more that is
# correlated is likelier to be a signal that is not resolved.
FAINTEST_NOISE = 1e-3
LOUDEST_NOISE = 0.5
# A fourth difference in time must see this share of noise's variance. AR(1) of 0.9 gives 0.05.
LEAST_TOP = 0.04
# Differences are cut at so many standard deviations, so that shocks do not count.
NOISE_CLIP = 4.0
# At each step it is fewer, for there the level is known, and the loss can be allowed for.
LEVEL_CLIP = 3.0
# A departure from white noise needs so many standard errors, since many are looked for.
SURE = 5.0
# A smaller correlation, or share of the variance, changes no error bar by much.
LEAST_CORRELATION = 0.08
LEAST_PART = 0.02
# Correlations are followed over at most half of a warm-up.
LONGEST_LAG = WARM_UP // 2
# Noise that depends on the value is measured in so many bins of at least so many differences.
# Nowhere is it taken to be under this share of its mean.
BINS = (10, 150)
LEAST_VARIANCE = 0.05
# Standard errors that are added. Too much noise is bounded by the residual; too little is misfit.
NOISE_MARGIN = 1.5
# The level is averaged over so many differences, and the field's moments over so many snapshots.
NOISE_MEMORY = (2e5, 256.0)
# An offset or a gain per frame must multiply the variance along it by this, and by so many standard
# errors. It is sought beside polynomials in time whose degrees are these shares of the frames.
OFFSET_RATIO = 2.5
OFFSET_SURE = 3.75
OFFSET_DEGREES = (0.25, 0.5, 0.7)
# Offsets per pixel are taken out of the rows if they would move a weight by this share. Tuned.
FELT_OFFSETS = 0.1
LEAST_SHARED_WEIGHT = 1e-3  # the rows' mean keeps so much, or a constant term would have no column

# 13. Mending

# An outlier is at least so many standard deviations of the field, plus so many of the noise, away.
# Anything smaller does no more harm than noise.
FIELD_SIGMAS = 0.5
NOISE_SIGMAS = 6.0
# And so many times the spread of its neighbours further, which keeps shocks; and this share as far
# from an adjacent point, which keeps narrow peaks.
SPREADS = 4.0
ADJACENT = 0.7
# If the sides of a gap disagree by more than so many such limits, it may hide a wall or a shock.
WALL = 3.0
# A longer run of missing points or of bad frames is a hole: a polynomial across it is a guess.
LONGEST_GAP = 2
# So many neighbours judge a point or fill in a frame; 8 serve a stretched axis, for its higher
# derivatives. A node under this share of the interval from the last would magnify noise.
NEIGHBOURS = 6
STRETCHED_NODES = 8
CLOSEST_NODE = 0.4
# A frame is blank or saturated if most points lie at one value, and this share more than before.
FAR_MORE = 0.4
# It has jumped if its mean squared change is so many times the usual, and this share of the
# variance. The usual is the mean of so many steps, from 3 to 8.
JUMP_RATIO = 25.0
JUMP_SHARE = 0.25
USUAL_STEPS = (3, 8)
# Under this share of its peak variance a field has died away, and may well be flat or still.
FADED = 1e-4
# The first frames are measured without so many percent at each extreme, which may be outliers.
TRIMMED = 2
# An obstacle is so many still points in a row, beside one that moves by this share of the field.
OBSTACLE_RUN = 4
OBSTACLE_EDGE = 0.01
OBSTACLE_STILL = 0.25  # that one may rest at this share of the steps, as rounded values do
# It is a doubt if this share of the frames is bad; or if gaps leave so many in a row unused, which
# is more than a gap or two cost.
BAD_FRAME_SHARE = 0.25
FEW_SNAPSHOTS = 8
# A time may miss the even grid by this share of a step, as rounded ones do. An uneven step of so
# many is a gap, or it would all be filled with windows.
JITTER = 0.05
LONGEST_STEP = 256

# 14. As published: Messenger, Dall'Anese and Bortz (online), and Messenger and Bortz (batch)

PAPER_HALF_WIDTH = 21
PAPER_DEGREE = 11
PAPER_TIME_DEGREE = 9
PAPER_MEMORY = 17
PAPER_TERMS = 21
MAX_ROWS = 10_000
FIRST_THRESHOLD = 1e-4
THRESHOLD_RATE = 0.1
THRESHOLD_MAX = 0.1
TAU = 1e-10
TAU_HAT = 2.0
MSTLS_THRESHOLDS = (1e-4, 1.0, 50)  # the least lambda, the greatest, and how many

# 15. Floating point, relative to numbers of order 1

ROUND_OFF = 1e-14  # what a long sum loses
RIDGE = 100 * ROUND_OFF  # keeps a matrix of such sums positive; and less of a sum has cancelled
COLLINEAR = 100 * RIDGE  # a column with less than this left adds nothing new
RESOLUTION = 10 * COLLINEAR  # scores that differ by less of the whole cannot be ranked
UNDERFLOW = 1e-150  # the product of two smaller sums is lost
LARGEST_ROW = 2.0**112  # rows are kept and summed in single precision, which ends at 2^128
LARGEST_EXPONENT = 960  # of 2, for a term in the user's units: doubles end at 1024, and sums grow
EXPONENT_STEP = 16  # a function of the fields is scaled by a power of 2^16, and so mostly by 1
