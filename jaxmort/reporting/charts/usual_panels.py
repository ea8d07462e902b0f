"""Choose the charts that suit a result."""

from jaxmort.core.catalog import GRADUATIONS
from jaxmort.core.results.fit_result import Fit
from jaxmort.data.errors import DataError
from jaxmort.forecasting.forecast_result import Forecast
from jaxmort.projection.projection_result import Projection
from jaxmort.reporting.charts import common_panels, fan_panels, paper_panels, scenario_panels
from jaxmort.reporting.charts.graduation_panels import of_graduation
from jaxmort.reporting.charts.panel import Panel
from jaxmort.reporting.charts.selection import Drawable
from jaxmort.simulation.comparison import Comparison
from jaxmort.simulation.simulation_result import Simulation
from jaxmort.tables.bases.scales import Scale


def key_figures(item: Drawable) -> list[Panel]:
    """A paper's own figures; for a model with none, its parameters."""
    if isinstance(item, Projection):
        return paper_panels.of_projection(item)
    if not isinstance(item, Fit):
        raise DataError("Key figures are drawn from a fit or a projection.")
    if item.model in GRADUATIONS:
        return of_graduation(item)
    return paper_panels.of_fit(item) or common_panels.parameters(item)


def first_look(item: Drawable) -> list[Panel]:
    """What one first wants to see of a result."""
    if isinstance(item, Fit) and item.parts[0].shape is not None:
        return [
            *common_panels.parameters(item),
            *common_panels.residuals(item),
            *paper_panels.of_fit(item),
        ]
    if isinstance(item, Comparison):
        return scenario_panels.side_by_side(item)
    if isinstance(item, Scale):
        return scenario_panels.improvement(item)
    if isinstance(item, Fit | Projection):
        return key_figures(item)
    if isinstance(item, Simulation) and item.summary["year"].nunique() == 1:
        return fan_panels.distribution(item)
    if isinstance(item, Forecast | Simulation):
        return fan_panels.fans(item)
    return common_panels.age_profiles(item) + common_panels.lexis(item)
