"""How indexes move: each kind of dynamics turns a `History` into a `Process`.

These estimates take microseconds, so they stay on the host and cost no compilation; ARIMA alone
needs a kernel.
"""

from jaxmort.core.dynamics.arima import Arima
from jaxmort.core.dynamics.autoregression import Autoregression, largest_root
from jaxmort.core.dynamics.changing_trend import ChangingTrend
from jaxmort.core.dynamics.fading_slope import FadingSlope
from jaxmort.core.dynamics.history import History
from jaxmort.core.dynamics.joint import JointDynamics, JointIndexes
from jaxmort.core.dynamics.noisy_autoregression import NoisyAutoregression
from jaxmort.core.dynamics.random_walk import RandomWalk

__all__ = [
    "Arima",
    "Autoregression",
    "ChangingTrend",
    "Dynamics",
    "FadingSlope",
    "History",
    "JointDynamics",
    "JointIndexes",
    "NoisyAutoregression",
    "RandomWalk",
    "SettledDynamics",
    "largest_root",
]

# These took the size of their shocks, apart from any noise, when the model was fitted.
SettledDynamics = ChangingTrend | FadingSlope | NoisyAutoregression
Dynamics = RandomWalk | Autoregression | Arima | JointDynamics | SettledDynamics
