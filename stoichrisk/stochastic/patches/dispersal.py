"""Where the individuals of a patch are after so long a random walk among the patches."""

import numpy as np

from stoichrisk.model.transforms.patches import Patches
from stoichrisk.stochastic.process import Floats

_UNLIKELY = 1e-7  # emigrants that would go further than all but this share stop short of that


def destinations(patches: Patches, span: float) -> Floats:
    """By dispersing pool and patch, a row of ``2 * count + 1`` numbers. The first is the chance to
    be elsewhere. Then comes each other patch, likeliest first, and the chance that an emigrant who
    has passed over the earlier ones is there."""
    from scipy.linalg import expm

    rows = np.zeros((len(patches.dispersal), patches.count, 2 * patches.count + 1))
    for own, rate in zip(rows, patches.dispersal.values(), strict=True):
        chances = np.maximum(expm(patches.generator * rate * span), 0.0)
        np.fill_diagonal(chances, 0.0)
        targets = np.argsort(-chances, axis=1, kind="stable")
        ranked = np.take_along_axis(chances, targets, axis=1)
        left = np.cumsum(ranked[:, ::-1], axis=1)[:, ::-1]
        last = left - ranked <= _UNLIKELY * left[:, :1]
        own[:, 0], own[:, 1::2] = left[:, 0], targets
        own[:, 2::2] = np.where(last, 1.0, ranked / np.maximum(left, 1e-300))
    return rows
