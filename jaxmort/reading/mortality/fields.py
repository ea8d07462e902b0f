"""The columns that a table of mortality may have, and their units."""

from functools import partial

from jaxmort.data import vocabulary
from jaxmort.reading.meanings.forms import Field, Holds
from jaxmort.reading.meanings.units import Kind, Units

_PEOPLE: Units = {Kind.TIMES: 1}
_PERSON_YEARS: Units = {Kind.TIMES: 1, Kind.TIME: -1}
_PER_PERSON: Units = {Kind.PER: -1, Kind.TIMES: -1}
# The radix of a life table cancels, so its unit does not matter.
_ANY_RADIX: Units = {Kind.PER: 0, Kind.TIMES: 0}
_label, _size = partial(Field, Holds.LABEL), partial(Field, Holds.SIZE)

FIELDS = {
    "population": _label(
        "population country countryname location name region popname entity area geo state "
        "countrycode iso3code iso3 code locid"
    ),
    "sex": _label(vocabulary.SEX),
    "year": _label(
        "year years time period calendaryear timeperiod yr yearcode timelabel yearofdeath refdate "
        + vocabulary.YEAR
    ),
    "age": _label(
        "age ages agegrp agegroup agegroups agegrpstart ageyears singleyearages fiveyearagegroups "
        "tenyearagegroups ageband x agelabel agestart agelast agelastbirthday exactage attainedage "
        f"ageinterval agex {vocabulary.AGE}"
    ),
    "deaths": _size(
        f"deaths death dx dxt d deathcount deathcounts ndx numberofdeaths {vocabulary.DEATHS}",
        _PEOPLE,
    ),
    "exposure": _size(
        "exposure exposures ex ext e exposuretorisk personyears pyrs expo centralexposure "
        "centralexposedtorisk",
        _PERSON_YEARS,
    ),
    "rate": _size(
        "rate rates mx mxt nmx m deathrate deathrates mortalityrate centraldeathrate "
        "mortalityrates",
        _PER_PERSON,
        "central death rate",
    ),
    "count": _size(
        f"pop populationcount populationsize popcount midyearpopulation {vocabulary.POPULATION}",
        _PEOPLE,
        "population count",
    ),
    "qx": _size(
        "qx q probabilityofdying probabilityofdeath deathprobability deathprobabilities "
        + vocabulary.Q,
        _PER_PERSON,
        "probability of dying",
    ),
    "px": _size(
        "px survivalprobability probabilityofsurviving probabilityofsurvival",
        _PER_PERSON,
        "probability of surviving",
    ),
    "lx": _size(
        f"lx l survivors numberofsurvivors numberoflives numbersurviving {vocabulary.SURVIVORS}",
        _ANY_RADIX,
        "survivors in a life table",
    ),
    "weight": _size("weight", _ANY_RADIX),
    "age_width": _label("agewidth agegrpspan"),
    "year_width": _label("yearwidth"),
    "open": _label("openinterval"),
    "kind": _label("kind"),
    "e0": _size("e0 lifeexpectancy target"),
    "trajectory": _label("trajectory traj path draw"),
    "value": _size("value obsvalue"),
    "indicator": _label("indicator indicatorname measure variable quantity element"),
    "unit": _label("unit units unitofmeasure"),
    # These have no headings: a remark, or the columns beside them, tell them from those above.
    "initial_exposure": _size("", _PERSON_YEARS, "initial exposure"),
    "january_count": _size("", _PEOPLE, "population on 1 January"),
    "december_count": _size("", _PEOPLE, "population on 31 December"),
    "dx": _size("", _ANY_RADIX, "deaths in a life table"),
    "Lx": _size("", _ANY_RADIX, "person-years in a life table"),
    "ex": _size("", _PEOPLE, "life expectancy"),
}
ROLE_OF_WORD = {word: role for role, field in FIELDS.items() for word in field.headings.split()}
# Those that a user can give a heading for.
ROLES = tuple(dict.fromkeys(ROLE_OF_WORD.values()))
# Those whose columns hold numbers by age.
QUANTITIES = ("deaths", "exposure", "count", "rate", "qx", "px", "lx", "weight")
COUNTS = ("deaths", "exposure", "initial_exposure", "count", "january_count", "december_count")
RATES = ("rate", "qx", "px")
LIFE_TABLE_COLUMNS = ("qx", "px", "lx", "dx", "Lx", "ex")
# What a quantity that the user has mapped is read in place of, unless that is mapped too.
RIVALS = {
    "rate": {"deaths", *LIFE_TABLE_COLUMNS},
    "qx": {"deaths", "rate", "px"},
    "px": {"deaths", "rate", "qx"},
    "lx": {"deaths", "rate", "qx", "px"},
    "count": {"exposure", "initial_exposure"},
}
