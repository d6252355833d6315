"""The tuned numbers of the checks on the input. Each comment says what its number trades."""

# Points that can tell their own noise. Fewer would admit shorter data without errors, on a wilder guess.
LEAST_ROWS = 10

# Im G(τ) over Re G(τ), up to which it is dropped as noise. More would pass an off-diagonal element.
IMAGINARY_NOISE = 0.1

# Negative frequencies count once if MIRROR_SHARE of them are within MIRROR_MISMATCH errors of their twins.
# Looser values would discard real measurements, and tighter ones would count rounded copies twice.
MIRROR_MISMATCH = 0.3
MIRROR_SHARE = 0.9

# The part of the data that symmetric=True ignores, from which it is warned of. Less would warn of noise.
ASYMMETRY = 0.05

# The part of a given norm or constant that may be anti-Hermitian. Less would refuse measured values.
ANTI_HERMITIAN = 0.02

# Values that should vanish are no noise if a share of OUTLIER_SHARE, or OUTLIER_COUNT of them, lie beyond
# OUTLIER errors. Smaller values would refuse noisy matrices, and larger ones would pass wrong indices.
OUTLIER = 5
OUTLIER_SHARE = 0.2
OUTLIER_COUNT = 8

# The error, relative to the data, that is assumed there if none is stated: smooth noise shows no scatter.
# It trades the same.
UNSTATED_ERROR = 1e-3

# An average sign must lie CLEAR_SIGN errors from 0. Less would admit ratios whose jackknife understates their
# long tails, and more would refuse usable data. Its error is also taken from SIGN_BLOCKS blocks of bins:
# fewer would see longer autocorrelations, and give a wilder error.
CLEAR_SIGN = 3
SIGN_BLOCKS = 16
