"""stage_delay, individual by individual, with a continuous producer, and without the package.

Each juvenile has its own growth. Random events are found by thinning, and a maturation by Newton's
method, so there is no step but that of the producer's ODE.
"""

import numpy as np

LONGEST, CLOSE = 0.25, 1e-5  # days in one Runge-Kutta step; growth that counts as none


def simulate(v, unit, start, days, replicates, seed, kill=None):
    """The final juveniles and adults. ``kill`` is a day, and the share of juveniles killed."""
    random, every = np.random.default_rng(seed), np.arange(replicates)
    x, adults = np.full(replicates, start["x"]), np.full(replicates, round(start["A"] / unit))
    grown = np.full((replicates, int(v.P / min(v.theta_j, v.theta_a) / unit) + 1), -np.inf)
    grown[:, : round(start["J"] / unit)] = 0.0
    time, (culling, share) = np.zeros(replicates), kill or (np.inf, 0)
    most_births = v.chi / v.gamma * v.e_a * v.c_a

    def flow(x):
        """The producer's change, a juvenile's growth, and an adult's births."""
        food = x / (v.a + x)
        grazing = (v.c_j * young + v.c_a * adults) * unit * food
        return np.array(
            [
                v.b * x * (1 - x / np.minimum(v.K, p / v.q)) - grazing,
                np.minimum(v.e_j, p / x / v.theta_j) * v.c_j * food,
                v.chi / v.gamma * np.minimum(v.e_a, p / x / v.theta_a) * v.c_a * food,
            ]
        )

    while (time < days).any():
        young, oldest = np.isfinite(grown).sum(axis=1), grown.argmax(axis=1)
        p = v.P - (v.theta_j * young + v.theta_a * adults) * unit
        bound = adults * (most_births + v.d_a) + young * v.d_j + 1e-300
        wait, k1 = random.exponential(size=replicates) / bound, flow(x)
        left, stop = (
            v.omega - grown[every, oldest],
            np.where(time < culling, min(culling, days), days),
        )
        ripening = np.where(left > CLOSE, left / k1[1] * np.where(left > 0.01, 0.9, 1), np.inf)
        dt = np.min([wait, ripening, np.minimum(stop - time, LONGEST)], axis=0)
        k2 = flow(x + dt / 2 * k1[0])
        k3 = flow(x + dt / 2 * k2[0])
        change = dt / 6 * (k1 + 2 * k2 + 2 * k3 + flow(x + dt * k3[0]))
        x, grown, arrived = x + change[0], grown + change[1][:, None], dt == stop - time
        culled, time = arrived & (stop == culling), np.where(arrived, stop, time + dt)

        pick = np.where(dt == wait, random.random(replicates) * bound, np.inf)
        spare = (p - v.q * x) / unit
        born = (pick < adults * flow(x)[2]) & (spare >= v.theta_j)
        pick -= adults * most_births
        adult_dies = (pick >= 0) & (pick < adults * v.d_a)
        juvenile_dies = np.flatnonzero((pick >= adults * v.d_a) & (pick < np.inf))
        ripe = (grown[every, oldest] > v.omega - CLOSE) & (dt < wait)
        ripe &= (spare >= v.theta_a - v.theta_j) | (v.theta_a <= v.theta_j)
        lots = random.random(grown[juvenile_dies].shape) * np.isfinite(grown[juvenile_dies])
        grown[juvenile_dies, lots.argmax(axis=1)] = -np.inf
        grown[born, grown[born].argmin(axis=1)] = 0.0
        grown[ripe, oldest[ripe]] = -np.inf
        adults = adults + ripe - adult_dies
        while (
            due := ripe & (grown.max(axis=1) > v.omega - CLOSE) & (v.theta_a <= v.theta_j)
        ).any():
            grown[due, grown[due].argmax(axis=1)] = -np.inf  # those born together mature together
            adults = adults + due
        grown[culled] = np.where(random.random(grown[culled].shape) < share, -np.inf, grown[culled])
    return np.isfinite(grown).sum(axis=1), adults
