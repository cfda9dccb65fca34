"""Every constant of the online learner that was chosen by trial. docs/learner_equations.md says where each enters.

Signals are scaled so that their ranges are ±1, and time is counted in samples. A penalty is a negative log
probability. `benchmarks/ablation.py` measures what each mechanism is worth.
"""

# The regressors.

# Units that see one signal alone: how many, their slope, and the number of shapes that are formed from them.
OUTPUT_CURVE = (6, 1.5, 5)
INPUT_CURVE = (4, 1.0, 3)
CURVE_REACH = 1.2  # the steep parts of a curve's units are spread over ± this
RECURRENT_SHAPES = 8
# The root mean square of a group's shapes over the ranges, and a product's value at their ends.
SHAPE_SIZE = 0.3
SIGNAL_SLOPE = 0.05  # so gentle that a unit stands for its signal, yet bounded where a prediction runs away
CHANGE_GAIN = 5.0  # an output's change in one sample is small beside its range
MOST_PRODUCTS = 130  # the work for each sample grows with the square of the number of regressors

# The prior on the weights.

FASTEST_BANDWIDTH = 0.8
SPREADS = (1, 2, 3, 4, 8)  # the lags over which an input may act
# The weight on a difference of the output is 1 for a chain of integrators. These are the mean and the standard
# deviation of what it lacks of that, as shares of what the bandwidth suggests.
DYNAMICS_MEAN, DYNAMICS_SD = 0.3, 0.8
PULL_SD = 2.1  # the same for the output's level. Its mean is 0, so an unstable plant is no surprise
# A plant more often follows its input than opposes it, so the first move is a guess that way.
EXPECTED_GAIN = 0.37
BIAS_SD = 0.11  # as a share of all that drives the output
EARLIER_INPUT_SD = 0.55  # of the input before the run
EARLIER_MOTION_SD = 0.5  # of some motion before the run, as a share of all that drives the output
# An input at an end of its range would hold some output at least this far from the middle of its own.
FAR_FROM_MIDDLE = 0.4
AT_AN_END = 0.01  # an input this near to an end counts as there
# A saved model's error is this share of the prior's spread, over ten for each step of trust.
SAVED_ERROR_SD = 3.0
MOST_COUPLING = 3.0  # the largest standard deviation of a weight on another output
LARGEST_PRODUCT = 2.0  # and of that on a product

# The penalties of a hypothesis.

ORDER_PENALTIES = (0.2, 0.0, 2.2, 2.6)
START_PENALTY = 1.2  # for each step away from rest at the origin
DELAY_PENALTY = (1.7, 0.35)  # for any dead time, and for each sample of it
SPREAD_PENALTY = 0.45  # for each step between an input's spread and the order
# For an input without effect: if it is the only one, if it has the output's number, and otherwise.
NO_EFFECT_PENALTIES = (8.0, 3.0, 2.3)
COUPLING_PENALTY = 1.7
GROUP_PENALTY = 4.5
PRODUCT_PENALTY = 5.5  # about the logarithm of how many there are to choose from
# For a drifting error, and for each sample of it. A smooth misfit passes for a drift, which blurs the static terms.
DRIFT_PENALTY = (1.0, 0.4)
EXACT_SENSOR_PENALTY = 0.7  # so that the first few samples are not taken for exact
NOISE_ORDER_PENALTY = 1.0  # for a noise model of another order than the plant's
IGNORE_SAVED_PENALTY = 8.0
TRUST_PENALTY = 1.0  # for each step from the usual trust in a saved model
DEGREES_OF_FREEDOM = 5  # of the Student's t that penalises an unusual value
# Usual values, each with the standard deviation of its logarithm.
USUAL_BANDWIDTH = (0.16, 1.0)
# Ranges are chosen so that the input can cross the output's, with some to spare.
USUAL_STATIC_GAIN = (4.5, 1.0)
STRENGTH_SPREAD = 2.0  # the same for couplings, shapes and products, about the size of the linear terms
# The logarithm of the noise's variance without a noisy sensor and with one, and the standard deviation of that.
USUAL_NOISE = (-11, -8.3, 1.4)

# The noise is at least this share of the output's movement. Fitting what lies below takes large terms that cancel
# each other on the data, and that are far out beyond it.
MISFIT = 0.008
# An output is stranded while it is this far from its reference, and comes no nearer by the least progress: a distance,
# plus so many standard deviations of the noise.
FAR, LEAST_PROGRESS = 0.1, (0.02, 4.0)
# The counts of such samples at which a linear model takes over, and at which it gives up.
LINEAR_TURN = (6, 30)
LONG_STRANDED = 80  # and that which brings a warning

# The noise models: the order m, which is 0 without sensor noise; the frequency in rad/sample below which the white
# noise outweighs the sensor's; and the frequency, as a share of that, below which the drift outweighs both.
NOISE_MODELS = (
    *((0, 1.0, drift) for drift in (0.0, 10.0)),
    *((1, corner, 0.0) for corner in (0.6, 0.2)),
    *((2, corner, 0.0) for corner in (0.8, 0.4, 0.2, 0.1)),
    (3, 0.4, 0.0),
    (4, 0.35, 0.0),
    (1, 0.5, 0.2),
    (2, 0.3, 0.2),
)

# The search.

CANDIDATES = 8
# The tries for each input and output in each sample: at least, and at first. Each sample matters most while there
# are few, so after THOROUGH_FOR samples the extra tries fall with the square of their number.
FEWEST_TRIES, FIRST_TRIES, THOROUGH_FOR = 4, 800, 15
TRIES_ON_SURPRISE = 200  # more, at most, after a sample that the model did not foresee
TRIES_PER_VISIT = 12
# A candidate can be given up after so many tries without gaining so much log probability.
GRACE, PROGRESS = 30, 2.0
HOPELESS = 6.0  # and it is, if it lags this far behind the best
FEWEST_WAYS = 10  # each of the four moves on the products takes at most one try in so many
SAMPLES_FOR_PRODUCTS = 8  # with fewer, some product always fits by chance
WORTH_A_SEARCH = 0.01  # of a sample's weight

# The weight of a sample.

QUIET = 0.05  # a sample with less than this share of the usual activity counts for less
INPUT_ACTIVITY = 1e-3  # what a squared change of the input counts, beside one of the output
EXPERIENCED = 30  # samples before a large error is put down to anything but ignorance
SURPRISING = 4.0  # a squared error, over the noise's variance
STARTLING = 25.0  # the same, for one that may be put down to a step in the load
# What the weights' uncertainty counts beside the noise. It leaves out the terms that are off, and so is too small.
IGNORANCE = 10.0
# The surprises, capped at this, are averaged at this rate. The cap is low, so that only a run of them counts.
SURPRISE_CAP, SURPRISE_RATE = 8.0, 0.2
FADING = 0.75  # what the past keeps in each sample while that average is surprising
# The least error that can be a jump, and the standard deviations that it must have besides.
JUMP = (0.05, 6.0)
UNTRIED_FOR = 3  # samples after a new input in which such an error is put down to that input instead
FROZEN = (1e-3, 4.0)  # as JUMP, for a reading that has not changed at all
SHORT_GAP = 3  # missing samples that predictions can stand in for without harm to what is learned next
# Beyond this many frozen samples, a jump counting as a quarter of them, it is the plant that has changed.
MOST_DISTRUST, DISTRUST_KEPT = 60, 0.99
OFFSET_RATE = 0.1  # how fast the errors at rest are averaged into an offset

# Probing.

KNOWN_GAIN = 0.5  # an input's gain is known once its standard deviation is below this share of it
CONVINCED = 6.5  # samples of knowing it, after which a return of doubt brings half as much probing
PATIENCE = 100  # samples of probing after which it has half its size, as the input may simply have no effect
# The rate at which it is averaged how much an input stays on a bound, where nothing checks its gain.
PINNED_RATE = 0.05
ASTRAY = 4  # the power of that average which is probed for while an output is out of its range
PROBE_PACE, LONGEST_PROBE = 8, 12  # the square wave may hold one sample longer after so many, up to so long

# The start.

FIRST_MOVE = 0.28
RAMP = 1.06  # by which that grows in each sample, for a plant that is slow to answer
ANSWER_GAIN = 5.0  # and what it gains by the distance that the outputs have moved
SAFE_CHANGE = 0.15  # of an output in one sample, by a move into the unknown
PROBE_SHARE = 0.8  # of that move, the most that the probing may take
LEAST_MOVE = 0.03
# The share of the last input that is kept while its gain is unknown, and the change of an output that halves it.
HOLD, BRISK = 0.5, 0.12
YOUTH = 6  # samples for each input, after which the inputs tried so far are half trusted
EXTRAPOLATION = 0.55  # beyond them, as a share of their span
# The share of the way to the end of its range that an output may go in one sample, at an input beyond all those tried.
ROOM = 0.5
CREEP = 0.07  # the share by which the largest move may grow in a sample all the same, if the predictions are exact
TOLERATED_MISS = 0.06  # the error of prediction that halves that
NEW_INPUT = 0.01  # how far beyond the range tried an input counts as new
MISS_RATE = 0.3  # at which the squared errors of prediction are averaged
# An upset is the part of an error beyond so many of the recent ones, after so many samples without a new input.
SUDDEN, CALM = 3.0, 15
# How much farther the inputs may go for it, and what each sample keeps of that.
LEEWAY, LEEWAY_KEPT = 10.0, 0.95
# A wary start's reach at first, and its growth in a sample predicted exactly. It shrinks above TOLERATED_MISS.
FIRST_REACH, REACH_GROWTH = 0.1, 0.09
# It is at least this many times the part of the outputs' movement that exceeds so many errors.
ROUSING = (6.0, 8.0)
WARY_FOR = 120  # samples after which it is 1 whatever the errors, which may be a sensor's
WARY_MARGIN = 0.25  # what a wary controller keeps of the usual step beyond the inputs tried
# Steps ahead that count at first, and the samples in which they grow by e.
FIRST_FORESIGHT, FORESIGHT_TIME = 9, 70
# The share of its uncertainty that the model shows, lest UMPPI never move and find out: as a rule, and when wary.
SPREAD_WHILE_PROBING = (0.3, 0.7)
