"""Value a small pension fund with SAINT.

Usage: python examples/pension_fund.py [FUND_DATA [REFERENCE_DATA]]
Without a path, the fund is simulated: one Danish woman in 200, with 15% lower mortality.
"""

import sys

import numpy as np
import pandas as pd

import jaxmort as jm

if len(sys.argv) > 1:
    fund = jm.read(sys.argv[1])
else:
    (women,) = jm.example().select(sex="female", ages=(50, 95), years=(2003, 2012))
    exposure = women.exposure / 200
    deaths = np.random.default_rng(0).poisson(0.85 * women.rate * exposure)
    fund = jm.from_arrays(
        deaths,
        exposure,
        ages=range(50, 96),
        years=range(2003, 2013),
        population="Fund",
        sex="female",
    )
reference = jm.read(sys.argv[2]) if len(sys.argv) > 2 else "paper"

# Few deaths support one regressor, and a fund may stay healthier than its reference for good.
fit = jm.saint(fund, reference, regressors={"level": np.ones_like}, var_mean=True)
future = jm.forecast(fit, parameter_uncertainty=True)
print(fit)

pensioners = pd.DataFrame({"age": [65, 75, 85], "count": [400, 250, 80], "amount": 20_000})
for part in future.summary.query("status == 'ok'").itertuples():
    members = pensioners.assign(population=part.population, sex=part.sex)
    print(jm.value(members, future, interest=0.02, frequency=12, chance=True))
