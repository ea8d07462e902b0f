"""Rates to 2100 for given life expectancies, under each rotation.

Usage: python examples/projection_2100.py [E0_FEMALE E0_MALE DATA...]
The paper's cases are 93.4 88.1 for Italy and 99.7 91.1 for Japan, on HMD data to 2008.
"""

import sys

import pandas as pd

import jaxmort as jm
from jaxmort import plot

data = jm.read(*sys.argv[3:]) if sys.argv[3:] else jm.example()
data = data.select(data.populations[0], ["female", "male"], years=(1950, 2008))
closed = jm.extend_ages(data.group_ages([0, 1, *range(5, 101, 5)]), 130, "coherent-kannisto")
fit = jm.lee_carter(closed, "svd", coherent_sexes=True)

e0 = [float(value) for value in sys.argv[1:3]] or [92.0, 88.0]
targets = pd.DataFrame(
    {"population": data.populations[0], "sex": ["female", "male"], "year": 2098, "e0": e0}
)
projections = {
    str(rotation): jm.project_to_e0(fit, targets, rotation)
    for rotation in (None, "robust", "gradual")
}

per_1000 = {
    name: 1000 * one.select(sex="female").rates.set_index("age").rate
    for name, one in projections.items()
}
print("Female deaths per 1,000 in 2098, by rotation")
print(pd.DataFrame(per_1000).loc[[0, 1, 15, 40, 65, 85, 100]].round(4))
print(
    jm.decline_rotation(data.combine_sexes().group_ages([0, 1, *range(5, 101, 5)])).summary[
        ["d", "variance_explained"]
    ]
)
plot.key_figure(projections["robust"]).savefig("projection.png")
