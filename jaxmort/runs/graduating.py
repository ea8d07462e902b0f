"""The steps that a job may take between the counts and their life tables."""

from collections.abc import Sequence
from dataclasses import replace

import jaxmort as jm
from jaxmort.core.results.fit_result import Fit
from jaxmort.core.status import require_some
from jaxmort.data import checks
from jaxmort.data.dataset import MortalityData
from jaxmort.data.errors import DataError
from jaxmort.graduation.law_declarations import LAWS
from jaxmort.graduation.smoothing import USUAL_CRITERIA, check_penalty
from jaxmort.graduation.standards import USUAL_PENALTY
from jaxmort.reporting.statuses import named_statuses
from jaxmort.runs.context import Context, Data
from jaxmort.runs.fitters import with_columns_present
from jaxmort.runs.loading import load

METHODS = (*USUAL_CRITERIA, "topals", *LAWS)


def regrouped(
    context: Context, data: MortalityData, pool_years: int | None, ungroup: bool
) -> MortalityData:
    """With years pooled, and then ages split, as far as either is asked for."""
    if pool_years is not None:
        data = data.pool_years(checks.whole("pool_years", pool_years, 1, 1000))
    return jm.ungroup(data, executor=context.executor) if checks.flag("ungroup", ungroup) else data


def graduated(
    context: Context,
    data: MortalityData,
    method: str,
    standard: Data,
    over: str = "age",
    penalty: float | Sequence[float] | None = None,
    criterion: str | None = None,
) -> Fit:
    """The data smoothed, bent from a standard, or fitted by a law."""
    checks.choice("method", method, METHODS)
    if (method == "topals") != (standard is not None):
        raise DataError("TOPALS needs standard=, and no other method takes it.")
    is_given = {"over": checks.label("over", over) != "age", "criterion": criterion is not None}
    is_given["penalty"] = penalty is not None and method != "topals"
    if method in USUAL_CRITERIA:
        fit = jm.smooth(data, method, over, penalty, criterion=criterion, executor=context.executor)
    elif any(is_given.values()):
        raise DataError(f"{max(is_given, key=is_given.__getitem__)}= does not apply to {method}.")
    elif method == "topals":
        inputs = replace(context.inputs, data=standard, population=None, sex=None)
        inputs = inputs if isinstance(standard, MortalityData) else with_columns_present(inputs)
        nation = load(context, inputs, sum_oldest=False)
        size = USUAL_PENALTY if penalty is None else check_penalty(penalty, 1)[0]
        fit = jm.topals(data, nation, penalty=size, executor=context.executor)
    else:
        fit = jm.law(data, method, ages=context.inputs.ages, executor=context.executor)
    require_some(named_statuses(fit.summary))
    return fit
