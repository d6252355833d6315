"""The exponential and the logarithm of a whole vector register, to the precision of a double."""

import math

from fesom_xr.solvers.compiled.jit import called
from fesom_xr.solvers.compiled.lanes import Lanes, clip, fma, nearest_exponent, power_of_two, rint

LN_2 = math.log(2)
LARGEST_EXPONENT = 600.0  # so that neither a result nor its product with a weight is subnormal
# Taylor's series, from the highest power down: of e^x for |x| < ln √2, and of artanh(x) / x in x² < 0.03.
OF_EXP = tuple(1 / math.factorial(power) for power in range(13, -1, -1))
OF_ARTANH = tuple(1 / power for power in range(21, 0, -2))


@called
def exp(x: Lanes) -> Lanes:
    x = clip(x, -LARGEST_EXPONENT, LARGEST_EXPONENT)
    doublings = rint(x * (1 / LN_2))
    rest = fma(-LN_2, doublings, x)
    summed = 0.0 * rest
    for term in OF_EXP:
        summed = fma(summed, rest, term)
    return summed * power_of_two(doublings)


@called
def log(x: Lanes) -> Lanes:
    """Of positive normal numbers."""
    doublings = nearest_exponent(x)
    near_one = x * power_of_two(0.0 - doublings)
    ratio = (near_one - 1.0) / (near_one + 1.0)
    summed = 0.0 * ratio
    for term in OF_ARTANH:
        summed = fma(summed, ratio * ratio, term)
    return fma(LN_2, doublings, 2.0 * ratio * summed)
