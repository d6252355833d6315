"""The tuned numbers of the solvers. Each comment says what its number trades.

They were chosen on synthetic problems, not derived. A misfit is a summed χ², and a cost is −2 ln of a
probability. Energies are in units of `Problem.scale`. The shapes of the priors are tables in `priors`.
"""

# ---- Odds and shares

# The cost of a pole, of a band or a peak, and of a ladder, in a sum. Less finds more of
# them, also false ones.
POLE_COST = 2.0
BROAD_COST = 1.2
LADDER_COST = 12.0
# Every sum gets this much back, since it competes with many smooth priors. It trades the same.
SHARP_BONUS = 3.0
# A sum of poles alone gets this back for each, up to so many. More suits finite systems, and breaks up bands.
DISCRETE_BONUS = 1.5
DISCRETE_POLES = 5
# The cost of each part of a template, for using the data twice. Less lets templates win,
# with too narrow bands.
TEMPLATE_COST = 30.0
# A sum becomes a template if it fits data with up to so many times the variance. More tries worse ones.
TEMPLATE_MISS = 1000
# The share of the realizations that goes as a root of the evidence, and that root under a sharp and a smooth
# winner. More covers more of the truth, with wider bands and a less accurate mean.
HEDGE = 0.25
SHARP_WINNER_ROOT = 12
SMOOTH_WINNER_ROOT = 40
# Of that share, a sharp prior gets this times a smooth one's. More covers hidden poles, and overstates the
# errors of clear ones.
SHARP_RIVAL_FAVOUR = 0.4
# The share of the evidence that features need to stay sharp. More leaves a smoother mean, and blurs true
# poles.
CLEAR_MAJORITY = 0.75
# Else they are blurred by this share of the range that the spectrum fills. At ω = 0 it is only the second
# times that, and grows by the third times |ω|. More leaves a smoother mean, and a band that allows for less
# detail.
BLUR_IN_RANGE = 0.021
BLUR_AT_ZERO = 0.2
BLUR_GROWTH = 0.1
# Clear features are blurred too, unless one is placed within so many such widths. Less leaves a smoother
# mean, and widens true peaks more.
PLACED_IN_BLURS = 2
# A rival's misfit may exceed the best by so many ranks, and after a refit by the second.
# More widens the bands.
RIVAL_MISFIT = 2
REFITTED_MISFIT = 2.5
# Shares below the first are dropped, and those below the second pooled. More saves time, and loses variety.
LEAST_SHARE = 0.002
POOLED_SHARE = 0.01

# ---- Processes

# The window is taken to span so many units on each side of the mean. More keeps priors nearer to the mean.
WINDOW_IN_SCALES = 3.5
# At this rank a process has all points of a member's own grid, and below it fewer in proportion, down to the
# second number. More points follow sharper peaks and edges, and cost time in proportion.
RANK_OF_ALL_POINTS = 30
LEAST_POINTS = 96
# The spread of ln(norm), where that is free. More trusts the first fit's norm less.
NORM_SPREAD = 0.5
# A process lies around lift + amplitude·curvature·(top − ω²). Larger values expect wider
# spectra, with fewer gaps.
PARABOLA_LIFT = 0.2
PARABOLA_TOP = 1.6
# Around a template or a guess, its mean is amplitude·(1 + firmness·curvature). More follows it more closely.
TEMPLATE_FIRMNESS = 6
# The share of a Gaussian beside a guess, and beside a template. More lets the data add a peak elsewhere.
BESIDE_GUESS = 0.02
BESIDE_TEMPLATE = 1e-9
# The thermal knee is at most so many times πT. Less allows finer structure at ω = 0, and less elsewhere.
KNEE_IN_RESOLUTIONS = 3
# The cosines extend this share of the window beyond it. Less makes A flat at its ends; more
# needs more of them.
COSINE_MARGIN = 0.2
# The most cosines, and the wavenumber times length at which each series ends. More
# hold finer ripples, slowly.
MOST_COSINES = 160
SMOOTH_SERIES_END = 5.5
MATERN_SERIES_END = 9.0

# ---- Features

# The nodes of a band or a peak, and of a rung. They suffice up to asinh(scale / πT) = NODES_REACH, and grow
# beyond. More are more exact, and slower.
NODES = 32
RUNG_NODES = 12
NODES_REACH = 3.8
# They are for this rank, and go in proportion to it, down to a least number: precise data sees more.
NODES_RANK = 24
LEAST_NODES = 16
# To be put on the grid, a part gets so many times more. More leave smaller steps in A.
FINER_NODES = 5

# ---- Pilots

# Their steps, and the factor by which the variance falls. Slower cooling finds better minima.
SMOOTH_PILOT_STEPS = 120
SHARP_PILOT_STEPS = 200
SMOOTH_COOLING = 40.0
SHARP_COOLING = 10.0
# The misfit that the first variance leaves. More starts colder, and ends in more local minima.
FIRST_MISFIT = 30
# The predicted gain at which a pilot ends. Less gives surer evidence, in more steps.
PILOT_PRECISION = 0.1
# A pilot gives up when its cost must end DOUBT + HOPE above the best, or a sharp one's has risen by RELAPSE.
# Larger values keep more rivals for the hedge, and cost time.
DOUBT = 60.0
HOPE = 20
SHARP_RELAPSE = 12.0
# The smooth priors after which the best cost is looked up anew. More stops give up sooner, in smaller groups.
SMOOTH_GROUPS = (1, 4, 16)
# A pilot fits with ease within so many ranks of the floor. Less tries the rough priors more often.
EASY = 2.5

# ---- Proposals

# A row steers a move if some spectrum changes it by the root of this times the variance. More is faster,
# until moves are blind to what they should fit.
LEAST_STEERED = 3.0
# The corrections that reuse one factorization. They end once a move gains this share of what was predicted,
# or the cost stays above this share of the last. More of them save factorizations, and waste evaluations.
CORRECTIONS = 4
AS_PREDICTED = 0.9
CORRECTION_GAIN = 0.9
# A step is good if it gains this share of what was predicted. After one, the damping is divided by these, and
# after a failure multiplied. Bolder values are faster, until steps fail.
GOOD_STEP = 0.5
AFTER_GOOD_STEP = 1.5
AFTER_FAILURE = 8
PILOT_AFTER_GOOD_STEP = 3
PILOT_AFTER_FAILURE = 4
PILOT_LEAST_DAMPING = 0.1

# ---- The search of sums

# It fits at most so many, in rounds of so many. It ends after some rounds that do not gain PROGRESS;
# and sooner if an easy smooth prior leads by FAR_BEHIND. A longer search finds better sums, and is
# most of the time.
MOST_SUMS = 130
SUMS_PER_ROUND = 4
PROGRESS = 2
VAIN_ROUNDS = 7
ROUNDS_WHEN_BEHIND = 2
FAR_BEHIND = 10
# The chance that the best sum is varied, rather than a later one. More converges sooner, and explores less.
GREED = 0.4
# A random number below these drops, reshapes or splits a feature, and else adds one. Lower
# ones grow longer sums.
DROP_BELOW = 0.1
RESHAPE_BELOW = 0.35
SPLIT_BELOW = 0.65
# The first starts: up to FEW_POLES poles, or up to MOST_POLES within the first merges; up to FEW_BANDS
# bands or peaks; ladders; and the heaviest poles on a band. More of them miss less, and leave
# fewer fits to vary.
FEW_POLES = 6
MOST_POLES = 12
FIRST_MERGES = 3
FEW_BANDS = 4
RUNGS = (3, 5, 7, 10, 14)
BROAD_RUNGS = 5
POLES_ON_BAND = 2
# A group this narrow starts as a pole too, and a pole within so many πT of ω = 0 is fixed there. Larger
# values try these simpler sums more often, in place of the others.
NARROW_GROUP = 0.08
STATIC_WITHIN = 0.3
# Where new features start; the pilot moves them, so these trade only its steps and its chance of a poor
# minimum. Widths are standard deviations, and those of a split are relative to the feature that is split.
FAINT_GROUP = 0.01
NARROWEST_START = 0.005
NARROWEST_RESHAPED = 0.04
SHARE_OF_POLE = 0.8
WIDTH_ON_BACKGROUND = 0.02
ADDED_WEIGHT = 0.2
ADDED_LOG_WIDTHS = (-2.5, 0)
SPLIT_DISTANCE = 0.75
SPLIT_POLE_DISTANCE = 1.3
SPLIT_POLE_SHARES = (0.1, 0.5)
SPLIT_OLD_WIDTH = 0.7
SPLIT_NEW_WIDTH = 0.6

# ---- Realizations

# The width of a first draw over Laplace's, since no prior is the true one. More covers
# more, with wider bands.
WIDENING = 1.3
# After so many steps a realization starts again, from a draw that is so much narrower. More patience and less
# narrowing keep more of the far draws, and cost steps.
PATIENCE = 20
SMOOTH_NARROWING = 0.7
SHARP_NARROWING = 0.5
CONDITIONED_STEPS = 400
# The threshold is so many ranks above the pilots' mean misfit, and a rank over the second above the worst.
# A higher one gives wider bands and a worse χ², in fewer steps.
THRESHOLD = 1.5
ABOVE_PILOTS = 3
# If no features fit on the grid, it is this times their best misfit, and a rank.
# Less fails more realizations.
COARSE_THRESHOLD = 1.2
# Realizations stop this far below it, since A is then rounded. Less would let rounding carry some across.
ROOM_FOR_ROUNDING = 0.2
# Features descend a rank over this below it, since the grid changes their fit. More room costs steps.
ROOM_FOR_GRID = 12
# After so many draws that are lost on the grid, the pilot is taken. More keep more variety, and cost steps.
DRAWS_ON_GRID = 3
# The steps that polish features on the grid, their damping, and the share of a weight that each must keep.
# Bolder values mend a coarser grid, and distort the features more.
POLISHES = 8
POLISH_DAMPING = 10.0
POLISH_KEEPS = 0.03

# ---- What features need of the grid. More points show them better, and cost time and storage.

# The spacing that shows a pole as one. A part narrower than so many of those must be made to
# fit, like a pole.
SHOWN_SPACING = 0.012
NARROW_IN_SPACINGS = 3
# A prior with a smaller share gets no points, nor a part with less of all weight any that only show it.
LEAST_PRIOR_WITH_NEEDS = 0.015
LEAST_WEIGHT_SHOWN = 0.004
# To fit, a part gets up to so many points on each side, over so many times the leeway of its centre.
FITTED_POINTS = 20
FITTED_LEEWAYS = 1.5
# To be shown, it gets these over so many leeways; an edge gets none if its value is above SOFT_EDGE.
SHOWN_LEEWAYS = 0.7
POINTS_PER_DEVIATION = 3
POINTS_PER_LEEWAY = 10
POINTS_PER_EDGE = 8
SOFT_EDGE = 2.5
# The growth of the spacing with the distance, from a need that shows a part and from one that makes it fit.
GENTLE_GROWTH = 0.3
STEEP_GROWTH = 1.0
# A smooth peak is pinned if one point has this weight, and bends by this share. It is refined so many times.
PINNED_WEIGHT = 0.03
PINNED_BEND = 0.7
PINNED_REFINEMENT = 5

# ---- Plain FESOM

# The default α. Less gives smoother proposals, which resolve less.
PLAIN_ALPHA = 0.5
# The default threshold in ranks above the floor, and the steps to reach it. A lower one is soon out of reach.
PLAIN_THRESHOLD = 0.7
PLAIN_STEPS = 200_000
# The amplitude's factors on success and on failure, which keep one proposal in five; its start and its
# limits. Larger amplitudes descend faster at first, and leave rougher realizations.
PLAIN_GROWTH = 1.08
PLAIN_SHRINKING = 0.981
PLAIN_FIRST_AMPLITUDE = 0.01
PLAIN_MOST_AMPLITUDE = 0.05
PLAIN_LEAST_AMPLITUDE = 1e-12

# ---- Signed functions

# Shares go as this root of the evidence, and the hedge as the second. Higher roots give wider bands.
SIGNED_ROOT = 2
SIGNED_HEDGE_ROOT = 10
# The cost of an amplitude above 1, for each square of its logarithm. Less lets more weight cancel.
LARGE_AMPLITUDE_COST = 4
# The width of a first draw over the posterior's, and of each further one over the last.
# More widens the bands.
SIGNED_WIDENING = 1.3
SIGNED_NARROWING = 0.9
SIGNED_STEPS = 20
# The threshold is so many ranks above the median misfit of so many posterior means. Less narrows the bands.
SIGNED_THRESHOLD = 2
SIGNED_PILOTS = 9

# ---- MaxEnt

# The scan starts where α is so many times the data's curvature, but has at least so many values left. It
# skips every other while the misfit is so far above the floor. It ends below LAST_ALPHA, once ln P has fallen
# by IMPROBABLE. A fuller scan gives a longer curve of χ², and takes longer.
FIRST_ALPHA = 100
LEAST_ALPHAS = 20
FAR_FROM_FLOOR = 3000
LAST_ALPHA = 0.1
IMPROBABLE = 8
# The kink is that of ln(PLATEAU + misfit) against KINK_SCALE·ln α, up to KINK_HEIGHT times the plateau.
# Larger values choose a larger α, and so a smoother spectrum.
PLATEAU = 100
KINK_SCALE = 0.05
KINK_HEIGHT = 2
# Newton's steps at one α, and the decrement and the squared gradient at which they end. A step is halved
# while the dual falls short of its slope by more than the last. Stricter values are more exact, and slower.
NEWTON_STEPS = 200
NEWTON_DECREMENT = 1e-4
NEWTON_GRADIENT = 1e-3
NEWTON_SHORTFALL = 0.8
