"""The figures that Jarner and Kryger (2011) print: Table 1, and Denmark's spread in section 3.3."""

from typing import TypedDict

import numpy as np

from jaxmort.data import checks
from jaxmort.kernels.fitting.frailty import TREND_PARAMETERS

LAST_YEAR = 2005
THETA = {
    "female": (0.42860, 0.098965, 4.7856e-6, 1.3103e-3, -8.7819, -0.018510, -11.810, -0.089038),
    "male": (0.26243, 0.10551, 8.3744e-5, 5.5903e-5, -10.576, -0.017827, -7.5222, -0.025005),
}
_SPREAD = {"female": (0.17, 0.06, -0.16), "male": (-0.01, 0.15, 0.08)}
_VAR = {
    "female": ((0.6861, -0.1907, -0.2739), (-0.1423, 0.8724, -0.1558), (-0.2422, -0.1035, 0.5179)),
    "male": ((0.7885, -0.1714, -0.1283), (-0.2485, 0.6387, 0.0477), (-0.0650, -0.0792, 0.9130)),
}
_OMEGA = {
    "female": ((2.0449, -0.7341, 0.3012), (-0.7341, 2.9779, -0.7376), (0.3012, -0.7376, 1.3278)),
    "male": ((1.4840, -0.3818, 0.3646), (-0.3818, 3.0056, -1.1880), (0.3646, -1.1880, 3.4158)),
}


class PaperParameters(TypedDict):
    """The arguments of `saint_from_parameters`."""

    theta: dict[str, float]
    spread: np.ndarray
    var: np.ndarray
    omega: np.ndarray
    year: int
    sex: str


def saint_paper_parameters(sex: str) -> PaperParameters:
    """The Danish model of Jarner and Kryger (2011).

    Args:
        sex: "female" or "male".

    Returns:
        The arguments of `saint_from_parameters`, as a dict.

    Examples:
        >>> jm.saint_paper_parameters("male")["year"]
        2005
    """
    sex = checks.choice("sex", sex, THETA)
    return {
        "theta": dict(zip(TREND_PARAMETERS, THETA[sex], strict=True)),
        "spread": np.array(_SPREAD[sex]),
        "var": np.array(_VAR[sex]),
        "omega": 1e-3 * np.array(_OMEGA[sex]),
        "year": LAST_YEAR,
        "sex": sex,
    }
