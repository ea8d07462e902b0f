"""The kernels under your own grad and vmap: what moves the value of an annuity?

Usage: python examples/sensitivities.py [DATA...]
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np

import jaxmort as jm
from jaxmort import kernels

data = jm.read(*sys.argv[1:]) if sys.argv[1:] else jm.example()
future = jm.forecast(jm.lee_carter(data.select(data.populations[0], "female").open_at(100)))
table = jm.life_table(future, kind="cohort", age=65, years=2030)
groups = kernels.intervals(table.age, "female")
saint_groups = kernels.intervals(range(65, 121), "female", "constant")
theta = np.array(list(jm.saint_paper_parameters("female")["theta"].values()))


def of_rates(rates: jax.Array, interest: float) -> jax.Array:
    return kernels.annuity(rates, groups, interest)[0]


def of_trend(theta: jax.Array) -> jax.Array:
    surface = kernels.trend_rates(
        theta, 2030.0, window=kernels.Lexis(first_age=65, ages=56, years=56)
    )
    return kernels.annuity(jnp.diagonal(surface), saint_groups, 0.02)[0]


with jax.enable_x64(True):
    by_rate = jax.jit(jax.vmap(jax.grad(of_rates), (None, 0)))(
        table.mx.to_numpy(), np.array([0.0, 0.02])
    )
    value, by_parameter = jax.jit(jax.value_and_grad(of_trend))(theta)

print("Change in the annuity when one death rate falls by 10%, at 0% and 2% interest")
for row in range(0, len(table), 5):
    print(
        f"  age {table.age[row]}:", np.round(-0.1 * table.mx[row] * np.asarray(by_rate)[:, row], 4)
    )
print(f"Under SAINT's published trend it is worth {float(value):.3f}. Its derivatives:")
for name, slope in zip(kernels.TREND_PARAMETERS, by_parameter.tolist(), strict=True):
    print(f"  {name}: {slope:.4g}")
