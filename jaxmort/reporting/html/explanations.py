"""What each heading and chart of a report means, in words for someone who has not met it."""

import re
from functools import lru_cache

# The first pattern that matches the start of a heading or a title applies.
_HEADINGS = {
    "Status$": "Whether the result is ok, is not plausible, or failed, and then why.",
    "From|To": "The first and the last year of the data that were used.",
    "Deviance": "Lack of fit to the deaths. Compare it only between models of the same series.",
    "Parameters": "How many parameters the curves use in effect. Fewer is smoother.",
    "Penalty": "The weight on roughness: over age, or over years. For many curves, the median.",
    "BIC": "Deviance, plus a charge for each parameter. Lower is better, for the same data.",
    "Against": "The population, sex and year that this series is compared with.",
    "Gap": "Its life expectancy less that of the other, in years.",
    r"Ages? \d": "The years of the gap that come from death rates at these ages.",
    "Lower|Upper": "The ends of an interval for chance in the number of deaths.",
    "Year": "The year that the life expectancy is for.",
    r"e\d+, \d+%": "The range that holds this share of the outcomes.",
    r"e\d+ error": "Forecast less observed life expectancy at this age, in years, without sign.",
    r"e\d+ in ": "The share of observed life expectancies that fell inside their band.",
    "Largest gap": "The furthest that the scaled e0 and k are from each other.",
    "(e0|k) from a line": "The furthest that it is from a straight line, once scaled.",
    "Gain in e0": "The years of life gained in each calendar year.",
    "Predicted": "The gain that Tuljapurkar and Li's theory expects.",
    r"e\d|e\(x\)": "Life expectancy at this age (e0 at birth), under that year's death rates.",
    "Cohort e": "Life expectancy of those who are this age in that year, as mortality changes.",
    "Annuity": "The present value of 1 a year for life, from this age and year.",
    "Start": "The series' first forecast year, in which its cohort and its annuity start.",
    "Age": "The age at which life expectancy is taken.",
    "Missing cells": "How many ages and years the files leave blank.",
    "Rank": "By log-rate RMSE alone, over the cases that every model completed.",
    "Cases": "How many combinations of series, origin and forecast year the means are over.",
    "Log-rate RMSE": "Root mean square error of log death rates: 0.1 is about 10%.",
    "CRPS": "An error of log rates that also scores the width of their bands. Lower is better.",
    "G2": "Absolute errors in the numbers of deaths, as a share of the deaths.",
    "Deaths in ": "How often the number of deaths fell inside its band, allowing for chance.",
    "Origin": "The last year that the model was fitted to.",
    r"m\(0\) per": "The infant death rate in that year.",
    r"m\(0\) unrotated": "The same, if the age pattern of decline stayed as it has been.",
    "Implausible features|Features without": "Unlikely features, after Li and Gerland (2011).",
    "Projected|Without rotation": "How many series have the feature.",
    "Frailty variance": "How much people of one age differ in their risk of dying.",
    "Last plateau": "The level at which the youngest cohort's death rate stops rising.",
    r"(Curve|Filter|Gompertz) error": "The misfit of one of the method's three steps. Each has "
    "its own target, so compare it only between series.",
    "Actual / exp": "Deaths as a share of those that the basis expects.",
    "By amounts": "The same, with each life weighted by its pension.",
    "Interval": "Where the true figure lies, given chance in the number of deaths.",
    "Factor": "What the basis's death rate is multiplied by. The base is for the lives named.",
    "Best estimate": "The present value of the benefits that these members are expected to get.",
    "Amount": "In the currency of the members' pensions.",
    "% of best": "The amount, as a share of the present value of expected benefits.",
}
_CHARTS = {
    r"Median e\d": "Life expectancy at this age. Orange is not plausible. Click a line for more.",
    r"(Period |Cohort )?e\d": "Life expectancy at this age. Click a line for its series.",
    "Period life exp": "The years left to live at this age, at that year's death rates.",
    "Cohort life exp": "The years left to those who reach this age in that year, as rates change.",
    "Fitted and observed": "Lines are fitted and points observed. Ages without deaths have none.",
    "Parameter ": "A parameter of the law, fitted to each year by itself.",
    "Contribution of each": "How much of the gap in life expectancy comes from each age.",
    "Contribution of all": "The same, added up from the youngest age. It ends at the whole gap.",
    "Life disparity": "The life expectancy that people still had when they died, on average.",
    "Spread of ages": "How far ages at death lie from their mean.",
    "Gini": "0 if all live equally long. Higher is more unequal.",
    "Annuity": "The present value of 1 a year for life.",
    "Index": "The general level of mortality, or a part of it. Its forecast drives the rates.",
    "Observed and forecast": "Deaths per person and year at a few ages; points are observed.",
    "Improvement, past": "How fast each age's death rate falls. The past is smoothed.",
    r"Improvement in \d": "The fall in each age's fitted death rate, split by its cause.",
    "Excess over": "How far death rates stood above the trend in the years left out.",
    "Excess deaths": "Deaths less those that the trend expects.",
    "a by age": "Each age's average log death rate.",
    r"[bB]\d* by age|How a departure": "How strongly each age follows the index, or the year.",
    "Departure from the": "This index only makes the bands; the improvement is in the forecast.",
    "Departure from": "Each year's mortality against the course of the years around it.",
    "Spread from": "How the population's log rates differ from the trend of its reference.",
    "gamma by": "How each year of birth differs from what age and period explain.",
    r"\w+ by year": "A fitted index of mortality.",
    "Deviance residuals|Residuals": "Red is more deaths than fitted. Patches show what it misses.",
    "Death rates by age": "Deaths per person and year, in a few years.",
    "Death rates": "Their logarithm to base 10: -2 is 1 in 100 a year. Grey has no deaths.",
    "Assumed improvement": "How fast the forecast lets each age's death rate fall.",
    "Sources of": "The parts that add up to it. The pool is the populations it borrows from.",
    r"RD?\(S\)|Lack of fit": "How badly a straight-line index fits, by the first year fitted.",
    r"B\(x\) in|Age patterns? ?|Rotation index": "How the decline is shared among the ages.",
    r"Trend \(lines\)": "The reference's trend, beside this population's rates.",
    "Improvement in senescent": "How fast the part of mortality that rises with age falls.",
    "Mean frailty": "The frail die first, so survivors are on average more robust.",
    "Pooled cohort|Single cohorts": "Death rates at the oldest ages, and the curve through them.",
    "Lee-Carter filter": "The level of each cohort's mortality, and its trend.",
    "Plateau": "The level at which each cohort's death rate stops rising.",
    "Estimated surface": "Fitted death rates by age and year of birth.",
    "Standardised": "Life expectancy and the index on one scale. Which is nearer a straight line?",
    "Gain in life": "The years gained: in all, by adults, and as the theory predicts.",
    "Age profile": "Death rates in the last year, beside those that the projection starts from.",
    "Infant mortality": "The projected death rate in the first year of life.",
    "Forecast and observed": "Forecasts from each origin, and what happened. A band is of the "
    "first origin.",
    "Error in": "The mean error, by the years since the origin. Lower is better.",
    "CRPS": "An error that also scores the width of the bands. Lower is better.",
    "Coverage": "How often the bands held what happened. They should meet the dashed line.",
    "Disagreement": "How far one model's forecasts of a year differ between origins.",
    "Benefits paid": "What the fund is expected to pay, before and after discounting.",
    "Value over paths": "How the value varies over simulations. The dots mark the best estimate.",
    "Deaths by": "Deaths as a share of those that the basis expects. Above 1 is heavier mortality.",
    ".*: by year": "Actual over expected deaths in each calendar year. Look for a drift.",
    "If q is": "Where in age the fund's longevity risk lies. q is the chance of dying in a year.",
    "If one spot": "Where along the curve the fund's interest risk lies.",
}


def _first_match(patterns: dict[str, str], text: str) -> str:
    return next((words for pattern, words in patterns.items() if re.match(pattern, text)), "")


def of_heading(heading: str) -> str:
    """Empty for a heading that explains itself."""
    return _first_match(_HEADINGS, heading)


@lru_cache(maxsize=1024)
def of_chart(title: str) -> str:
    """Empty for a chart of a user's own model."""
    return _first_match(_CHARTS, title)
