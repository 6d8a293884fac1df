"""A local-level model for the flow of the Nile, by the Kalman filter.

The data are the annual flows at Aswan, 1871-1970, in 10^8 m^3: Durbin and Koopman (2001), as R's datasets::Nile.
"""

import numpy as np

# fmt: off
NILE = [
    1120, 1160, 963, 1210, 1160, 1160, 813, 1230, 1370, 1140, 995, 935, 1110, 994, 1020, 960, 1180, 799, 958, 1140,
    1100, 1210, 1150, 1250, 1260, 1220, 1030, 1100, 774, 840, 874, 694, 940, 833, 701, 916, 692, 1020, 1050, 969,
    831, 726, 456, 824, 702, 1120, 1100, 832, 764, 821, 768, 845, 864, 862, 698, 845, 744, 796, 1040, 759,
    781, 865, 845, 944, 984, 897, 822, 1010, 771, 676, 649, 846, 812, 742, 801, 1040, 860, 874, 848, 890,
    744, 749, 838, 1050, 918, 986, 797, 923, 975, 815, 1020, 906, 901, 1170, 912, 746, 919, 718, 714, 740,
]
# fmt: on


def objective(log_variances, flow):
    """The negative log-likelihood, given the first observation."""
    noise, drift = np.exp(log_variances)
    level, P = flow[0], noise
    total = 0.0
    for observed in flow[1:]:
        P = P + drift
        F = P + noise
        error = observed - level
        total += 0.5 * (np.log(2 * np.pi * F) + error**2 / F)
        gain = P / F
        level += gain * error
        P = P * (1 - gain)
    return total


def example():
    return np.log([10000.0, 1000.0]), np.array(NILE, dtype=float)
