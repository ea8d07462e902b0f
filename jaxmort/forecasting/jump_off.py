"""Start a forecast from the last observed rates."""

from typing import NamedTuple

import numpy as np

from jaxmort.core.fitting.sampling_noise import cell_variance
from jaxmort.core.shape import SATURATION, Shape
from jaxmort.data.notes import caution
from jaxmort.data.series import Series

FITTED_JUMP_OFF = caution(
    "ages whose last observed rate is zero or missing, or with under one expected death, jump off "
    "from the fitted rate"
)


class JumpOff(NamedTuple):
    """Observed less fitted link(rate) as (member, age), and the sd of its noise at each age.

    `incomplete` is whether some age has no usable last rate, and so is not shifted.
    """

    shift: np.ndarray
    sd: np.ndarray
    incomplete: bool

    @property
    def noise_mean(self) -> np.ndarray:
        """The noise is centred here, so that it leaves the mean of each rate as it is."""
        return -(self.sd**2) / 2


def jump_off_shares(series: Series, shape: Shape) -> np.ndarray:
    """Each year's share in the jump-off: the last takes its weight, and leaves the rest."""
    weight = shape.year_weights(series)
    left_by_later_years = np.cumprod(np.append(1, 1 - weight[:0:-1]))[::-1]
    shares = weight * left_by_later_years
    return shares / shares.sum()


def observed_jump_off(series: Series, shape: Shape) -> JumpOff:
    """How far the last rates lie from the fitted ones."""
    shares, n_ages = jump_off_shares(series, shape), len(series.ages)
    years = np.flatnonzero(shares)
    fitted = shape.predictor(shape.index, shape.cohort)[:, :n_ages]
    rate, weight = series.rate[:, years], series.rate_weight[:, years]
    room = 1 - (SATURATION[shape.link] or 0) * rate
    noise = cell_variance(series, shape.rates(fitted[0]))[:, years]
    # Under one expected death, a rate is either zero or several times too high.
    usable = (rate > 0) & (room > 0) & (noise <= 1)
    # A cell that weighs less than the rest of its year moves the jump-off that much less.
    share = usable * shares[years] * np.minimum(weight / np.minimum(weight.max(axis=0), 1), 1)
    odds = np.where(usable, rate, 1) / np.where(usable, room, 1)
    gaps = np.log(odds) - fitted[:, :, years]
    shift = (share * np.where(np.isfinite(gaps), gaps, 0)).sum(axis=2)
    if series.deaths is not None and series.given_rate is None:
        noise = 1 / np.where(usable, series.deaths[:, years], 1)
    variance = share**2 * np.where(usable, noise, 0) / np.where(usable, room, 1)
    beyond_data = np.zeros((len(shift), len(shape.ages) - n_ages))
    return JumpOff(
        shift=np.concatenate([shift, beyond_data], axis=1),
        sd=np.concatenate([np.sqrt(variance.sum(axis=1)), beyond_data[0]]),
        incomplete=not usable[:, shares[years].argmax()].all(),
    )
