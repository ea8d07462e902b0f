"""Li and Vaupel's surface, and four ways to close a table.

Usage: python examples/old_age.py [DATA...]
"""

import sys

import pandas as pd

import jaxmort as jm
from jaxmort import plot

data = jm.read(*sys.argv[1:]) if sys.argv[1:] else jm.example()
data = data.select(data.populations[0], ["female", "male"], years=(1950, 2012))

fit = jm.li_vaupel(data)
print(fit.summary[["sex", "sigma2", "plateau_last_cohort", "error_vms", "error_lc"]])
plot.key_figure(fit).savefig("old_age.png")

tails = {
    method: jm.extend_ages(data, 120, method)
    .frame.query("year == year.max()")
    .set_index(["age", "sex"])
    .rate
    for method in ("kannisto", "coherent-kannisto", "coale-kisker", "li-vaupel")
}
print(pd.DataFrame(tails).loc[[100, 110, 120]].round(3))
