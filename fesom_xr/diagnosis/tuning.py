"""The tuned numbers of the diagnosis. Each comment says what its number trades.

They were chosen on synthetic problems and public files, not derived. A cost or a misfit is a summed χ², in
which n standard errors count n². A *reach* is the largest |ω| that the points can tell from infinity.
"""

import math
from typing import NamedTuple


class Normal(NamedTuple):
    mean: float
    spread: float

    def deviation(self, value: float) -> float:
        return (value - self.mean) / self.spread


# ---- What counts as evidence

# The cost by which a term or a component of the noise must win. Less finds weaker defects, and invents some.
DECISIVE = 16.0
# The misfit that a narrower interval may add. More gives a tighter window, and may cut off faint satellites.
SLACK = 9.0
# The standard deviations of Σχ² from which a fit is poor. Fewer would send right errors to the slow search.
POOR = 5
# The standard errors within which residuals are as promised, and bins uncorrelated. It trades the same.
PROMISE = 3
# The rows from which the size of the residuals is tested. With fewer, that test is far from normal.
ROWS_FOR_SIZE = 30
# The fewest residuals that a margin is widened for. Fewer would never let a short axis overrule a term.
LEAST_RESIDUALS = 8
# The errors by which some spectrum must move a direction to keep it. Less raises the rank, and the time.
VISIBLE = 0.1
# Weight at one ω is taken to add at most so many times the data. Less would misjudge terms that cancel it.
MOST_EFFECT = 100

# ---- Plausible weight

# Weight is far from so many widths, or temperatures, on. Its price grows with this power, and grids end at so
# many times that. A nearer and steeper price finds gentler wrong tails, and doubts true satellites.
FAR_IN_WIDTHS = 4
FAR_IN_TEMPERATURES = 64
FAR_POWER = 4
LIMIT_IN_FARS = 12
# Bosonic frequencies without Ω = 0 hardly see weight below this share of the lowest one. More doubts a true
# narrow peak there, and less lets unseen weight swell the norm.
NEAR_IN_FREQUENCIES = 0.2
# At T = 0, the faintest share of the first times' signal that the lowest level may have. Less allows for
# fainter ones, on a kernel that is harder to solve. The signal is the largest of so many points at each end,
# and spans at most this range.
FAINTEST = 1e-7
END_POINTS = 8
WIDEST_RANGE = 1e-12

# ---- The wide fit and the window

# The step of the wide grid in ln|ω|. A finer one needs fewer refinements, and makes every fit slower.
WIDE_STEP = 0.125
# Its fit keeps directions that a spectrum moves by so many errors. Less is surer of the floor, and slower.
WIDE_VISIBLE = 0.01
# Fits before the noise is known end at so many reaches. More lets far weight stand in for a constant.
COARSE_IN_REACHES = 3
# The rounds of refinement, and the new cells in each old one. More fit more precise poles, in more time.
REFINEMENTS = 7
SUBDIVISIONS = 6
# The search for an end assumes that a fit holds one part in so many of the weight, and needs so many points
# beyond the other end. Larger values assume less, and take longer.
LEAST_PART = 20
BEYOND_SUPPORT = 8
# The window is the narrowest interval with so many standard deviations, or widths, on each side; and it
# spans so many deviations around the mean. More holds longer tails, and lets weight leak outwards.
ROOM_IN_SPREADS = 1.5
ROOM_IN_WIDTHS = 0.3
WINDOW_IN_SPREADS = 3.5
# The rule has ended the window if the data allows this share of the norm, so many times as far from the mean.
# That is a warning if the norm is fixed, or if the second share could be added. Less of any says so more
# often.
UNSEEN_SHARE = 0.1
UNSEEN_NORM = 0.5
UNSEEN_DISTANCE = 2

# Weight near ω = 0 is called unseen if that reaches this share of the standard deviation. It trades the same.
UNSEEN_CENTRE = 0.05

# ---- Terms and causes

# The first rows, which no wrong tail has reached. More give a surer scale, unless the tail is wrong early.
LOW_ROWS = 32
# A norm that is off by NOTABLE_NORM is warned of, and one that the user gave is refused from WRONG_NORM on.
# Smaller values speak up sooner, also of a solver's harmless bias.
NOTABLE_NORM = 0.01
WRONG_NORM = 0.1
# A constant up to this share of the data is subtracted. More would continue a self-energy as a G.
SMALL_CONSTANT = 0.02
# By this factor the norm must fall as a self-energy, for that to be named. Less would misname wide spectra.
STAND_IN = 3
# The noise is as large as the data if no point stands so many errors clear. More warns of usable data.
CLEAR_SIGNAL = 5
# The noise, relative to the largest value, up to which a fit bears out a remedy. More advises on noisier
# data, and more often wrongly.
SOUND_NOISE = 0.05
# The errors that data may miss by, beside ROUGH, before it is refused. More passes unphysical data as noise.
REFUSAL_IN_ERRORS = 1.5
# A warning says that errors are too small if they grew so much on all but this share of the groups. Smaller
# values would warn of what is routine in QMC.
TOO_SMALL = 3
TOO_SMALL_EXCEPT = 0.1
# Bins are called samples of the mean if their errors are too small by what that implies, within this factor.
# More finds them under stranger noise, and names them wrongly more often.
LIKE_RESAMPLING = 3
# The share of the noise that a fit to bins leaves, typically. It only centres that range.
LEFT_BY_FIT = 0.7
# The χ² of the best fit from which data is refused, if nothing explains it. Less refuses rough data, whose
# spectrum may still be of use.
HOPELESS_CHI2 = 300
# The shares of the groups from which the report calls the noise correlated. They change only its words.
CALLED_CORRELATED = 0.7
CALLED_PARTLY_CORRELATED = 0.05

# ---- The rough fit

# Its errors, relative to the data. More tolerates worse defects, and gives vaguer scales.
ROUGH = 0.01
# It fits if its misfit is below the first, and the second for each row. More refuses less.
ROUGH_MISFIT = 60
ROUGH_MISFIT_PER_ROW = 1.5
# The groups over which a first guess of the errors takes its median. More are steadier,
# and miss fast changes.
SCATTER_SPAN = 9
# Beside a constant, the errors fall to ROUGH times so many median values. Less finds fainter side bands of a
# strong pole, and takes more wrong tails for such.
TYPICAL_TAIL = 3
# At its last frequency, Σ may be off by ROUGH times ω over the first, or times the second times all that Σ
# varies. Allowing more admits wilder tails, and gives vaguer scales.
TAIL_GROWTH = 3
MOST_TAIL_GROWTH = 30
# The groups from which a tail of Σ may bend as ω³. With fewer, that term would take up the signal.
ROWS_FOR_CUBE = 96
# The groups down to which a tail that does not fit is halved. Fewer would fit any data at last.
ROWS_TO_HALVE = 48
# Frequencies up to so many widths see the whole spectrum. Fewer accept harsher cuts.
SEEN_IN_WIDTHS = 3
# The times up to which the kernel is computed anew for each fit, and not interpolated. More is slower.
SHORT_AXIS = 1000
# The size of G(τ) levels off at so many errors. Less lets the noise follow it further down, and its scatter
# too.
LEVEL_IN_ERRORS = 30
# The share of the norm by which a cell is uncertain, within so many widths. More credits the signal with
# more of the smooth residuals, and so finds less smooth noise.
FREEDOM = 0.03
FREEDOM_IN_WIDTHS = 2

# ---- Signed functions and matrices

# Signed weights are expected within so many widths. More allows for farther ones, and absorbs more noise.
SIGNED_IN_WIDTHS = 2.5
# The root of the cost of all weight in the sparsest fit. More cancels less, and fits worse.
SPARSITY = 10
# There, weights may exceed what the data needs by this factor at no real cost. More would fit anything.
CANCELLATION = 3
# The least share of a pole in an outline. Less lets poles that fit noise stretch the window.
LEAST_OUTLINE_SHARE = 0.003
# The width of an outline's poles, relative to their mean. More widens the window of a lone pole.
OUTLINE_BLUR = 0.2
# The weights of a diagonal element's outline: at its low end, one deviation on each side, and its high end.
# More at the ends lets the off-diagonal elements reach farther, and be noisier.
OUTLINE_WEIGHTS = (1, 9, 9, 1)
# The estimate that sets a block's basis spreads the norm over so many cells, and takes the variances so many
# times too large. Larger values give a steadier basis, which follows less detail.
BLUNT_CELLS = 30
BLUNTNESS = 100
# The χ² of a diagonal element in that basis from which no positive matrix fits. Less would refuse noise.
NOT_POSITIVE = 4

# ---- Bins and covariances

# The bins that can show a warm-up or an autocorrelation, and that merging leaves. Fewer show it by chance.
LEAST_BINS = 16
# A warm-up must add so many variances for each autocorrelation time, and for each bin that is dropped.
# Less finds weaker ones, and drops good bins.
WARM_UP_PER_TIME = 12
WARM_UP_PER_BIN = 2
# The share of the warm-up that is dropped after it too. More removes more bias, and more good bins.
WARM_UP_FADING = 0.5
# The correlation of neighbouring bins below which they are not merged. Less loses bins for a tiny gain.
LEAST_AUTOCORRELATION = 0.05
# The rows that the autocorrelation is taken from. More cost time as their cube.
ROWS_FOR_TIME = 256
# The bins for each row from which a covariance is inverted whole, and for each mode from which its
# compression is not shrunk. Fewer use more of the correlations, and trust chance ones.
BINS_PER_ROW = 4
BINS_PER_MODE = 3
# The modes of a compression, however few the bins. Fewer than the kernel's rank would lose signal.
LEAST_MODES = 24
# Relative to its rows' errors, the least error of a direction, and the least variance of a compressed mode.
# Less uses stronger correlations, and lets tiny systematic errors rule the fit.
LEAST_SPREAD = 1e-3
LEAST_MODE_VARIANCE = 1e-4
# A covariance is compressed after all if χ² is above the first, and falls to the second times that.
# Milder values give up more of what a good covariance knows.
DISTRUST_FROM = 2
DISTRUST_GAIN = 0.7

# ---- Outliers

# The least share of a row's noise that a fit is taken to leave. Less blames the first points for more.
LEAST_LEFT = 0.01

# ---- Groups

# The first points stand alone, the rest have this many groups for each step of ln ln(index), and τ has this
# many in all. More keep more detail, and the noise model's time grows as their cube.
SINGLE_POINTS = {"matsubara": 24, "legendre": 128}
GROUP_DENSITY = 28
TIME_GROUPS = 128
# The rows from which stated errors are fitted by groups too. More keep χ² per point, and fill the memory.
LONG_AXIS = 20_000

# ---- The model of the noise

# The priors of its parameters, which are mostly logarithms. Wider ones follow stranger noise, and leave
# ordinary noise less well known. The later tables overrule the first.
NOISE_PRIORS = {
    "level": Normal(0.0, 30.0),  # of white and correlated noise
    "part": Normal(0.0, 0.25),  # Im over Re
    "power": Normal(0.0, 0.5),  # of the signal, which white noise follows
    "excess": Normal(0.5, 1.5),  # correlated over white noise
    "excess_power": Normal(0.0, 0.35),  # of the signal, which correlated noise follows
    "length": Normal(1.0, 0.8),  # of its correlation, in steps of the axis
    "smooth": Normal(0.0, 30.0),  # the size of Legendre coefficients' noise
    "orders": Normal(math.log(40), 0.6),  # their number
    "decay": Normal(0.0, 0.5),  # the power by which it falls
    "drift": Normal(-7.0, 30.0),  # relative to the signal
    "growth": Normal(math.log(2.5), 0.35),  # the power of ω by which that grows
    "onset": Normal(0.5, 0.3),  # of a blend, as a share of the last frequency
}
NOISE_PRIORS_MATSUBARA = {"power": Normal(0.0, 1.0), "excess_power": Normal(0.0, 0.7)}
NOISE_PRIORS_UNSTATED = {"excess": Normal(1.0, 1.5)}
NOISE_PRIORS_UNSTATED_MATSUBARA = {"excess_power": Normal(2.0, 0.7)}
# The cosines by which the noise may depart from its power law, and the spread of the first. They trade alike.
WAVES = 5
WAVE_SPREAD = 0.6
# A blend's expected size relative to the data, and the spread of its logarithm. They trade alike.
BLEND_SIZE = 0.05
BLEND_SPREAD = 3.0
# The variances of a blend's bend and roughness beside its slope's, and a drift's roughness beside itself.
# More lets them follow kinks, and compete with plain noise.
BLEND_BEND = 2
BLEND_ROUGHNESS = 0.01
DRIFT_ROUGHNESS = 1e-4
# The steps of the τ interval that a correlation length counts in. More expect shorter correlations.
TIME_STEPS = 50
# The low Legendre orders, over which noise is flat, and the middle of a typical series. Fewer low orders let
# the noise of the first few differ more from the rest.
LOW_ORDERS = 10
MIDDLE_ORDER = 20
# The longest series. A longer one costs time, and its noise is hardly smooth.
MOST_ORDERS = 160
# The steepness of its end. More is truer to a cut series, and harder to fit.
SERIES_EDGE = 40
# The variance that is added where the signal absorbs all noise, over the fitted one; and its correlation
# length, as a share of the groups. More covers more of the truth, with wider bands.
HIDDEN_NOISE = 3.0
HIDDEN_LENGTH = 0.2
# The largest uncertainty of ln a that the noise is widened for. It trades the same.
MOST_DOUBT = 1
# G(τ) was made symmetric if it differs from its mirror by under this share of the variance. More would take
# a symmetric spectrum's noise for that.
MIRRORED = 0.01

# ---- Fitting that model

# Its steps, the least gain of one, and the largest change of a parameter. They trade time
# for a surer minimum.
SCORING_STEPS = 40
LEAST_GAIN = 0.7
LONGEST_STEP = 2.5
# A step is good if it gains this share of what was predicted. The damping is divided by the next number after
# a good one, and multiplied by the others after the rest. Bolder values are faster, until steps fail.
GOOD_STEP = 0.3
AFTER_GOOD_STEP = 3
AFTER_POOR_STEP = 2
AFTER_FAILED_STEP = 6
# The damping of the series' length, on which the cost depends most steeply. Less lets it jump past the end.
ORDERS_STIFFNESS = 100.0
# The random vectors that estimate Fisher's information. More give better steps, at more time for each.
PROBES = 4
# The starts that are tried: lengths of a series, onsets of a blend, and mostly correlated noise. More of them
# miss fewer minima, and cost time.
FIRST_ORDERS = (120, 85, 60, 42, 30, 21)
FIRST_ONSETS = (0.4, 0.6, 0.8)
MOSTLY_CORRELATED = {"excess": 1.5, "excess_power": 0.0}
# The groups whose scatter sets the first size of a series' noise: earlier ones show signal, later ones none.
SERIES_SHOWS = slice(8, 32)
# The quantile of the scatter at which rival components start. A higher one would hide the others.
LOW_QUANTILE = 0.2
# Smooth noise is tried if the scatter is under so many floors, or if fourth differences show under this share
# of the first ones' noise on more than so many groups. Looser values try it more often, which is slow.
NO_SCATTER = 10
SMOOTH_RESIDUAL = 0.5
ROWS_FOR_SMOOTHNESS = 16
# Without an optional component, the rest is fitted again if the cost rose by between these. A drift costs
# points, so it always is. A wider range drops more components that are not needed, and is slower.
REFIT_FROM = 3
REFIT_UP_TO = {"drift": math.inf, "smooth": 160}
# The factors of e by which noise that the data does not show may be raised. Fewer would trust exact fits.
MOST_RAISES = 16
# The cost by which a blend must win. It is less than DECISIVE, since a formula makes it likely.
BLEND_MARGIN = 4

# ---- Tails

# Points are used while the drift is this many times below the other noise. More is safer, and cuts more.
DRIFT_MARGIN = 3
# The points that a cut always leaves: before a drift, a formula, a blend, or noise that swamps Σ. More keep
# more of a tail that is wrong early, and fewer may leave too little to fit.
POINTS_BEFORE_DRIFT = 12
POINTS_BEFORE_FORMULA = 6
POINTS_BEFORE_BLEND = 4
NEVER_SWAMPED = 16
# The points over which the scatter of Σ takes its median. More are steadier, and find its growth later.
SWAMPED_SPAN = 15
# A formula has at least so many groups, a mean squared surprise below the second, and ends where that jumps
# by the third. Looser values find shorter and rougher ones, and take clean data for one.
FORMULA_ROWS = 16
FORMULA_MISFIT = 3
FORMULA_JUMP = 6
# From this jump on, the model is not even fitted across the formula. Less saves time, and
# trusts the jump more.
CERTAIN_FORMULA = 1000
# The multiples of the last printed digit by which it may scatter. Larger ones would pass real noise.
FORMULA_ROUNDINGS = (1, 30, 900)
# It has up to so many moments, each as large as the data up to this share of the last frequency. More of
# either follows more formulas, and predicts each less sharply.
MOMENTS = 6
MOMENTS_UP_TO = 0.05
# Moments are taken for the formula unless poles follow it so many times further down. More cuts less often.
SAME_FORMULA = 1.5
# The share of the frequencies below a formula that is trusted, and the widths of a self-energy up to which
# they are kept anyway. More of either resolves more, and takes in more blends.
TRUSTED_BEFORE_FORMULA = 0.58
NEEDED_IN_WIDTHS = 1.4
# Its poles lie within so many reaches, and are each so many times the data. More predicts stranger formulas,
# and is surprised later.
FORMULA_IN_REACHES = 2
FORMULA_SIZE = 10
