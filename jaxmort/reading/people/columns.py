"""The columns that members and their records may have, and the units of each."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import partial

from jaxmort.data import vocabulary
from jaxmort.data.labels import heading_key, squash
from jaxmort.data.vocabulary import spellings
from jaxmort.reading.layouts.layout import Layout
from jaxmort.reading.meanings.forms import Field, Form, Holds, find_columns
from jaxmort.reading.meanings.money import CURRENCY
from jaxmort.reading.meanings.units import Kind, Units, without_units
from jaxmort.reading.options import Options

_number, _date = partial(Field, Holds.NUMBER), partial(Field, Holds.DATE)
_SHARE: Units = {Kind.PER: -1}
_YEARS: Units = {Kind.TIME: -1}
_A_YEAR: Units = {Kind.TIMES: 1, Kind.TIME: 1}
# Words that say that an amount is yearly, as it is taken to be anyway.
YEARLY = re.compile(
    r"(?<![a-z])(?:(?:per|a|pro|par|por|pr\.?) )?(?:p\.? ?a\.?|p\.?j\.?|annum|annual(?:ly)?|"
    r"year(?:ly)?|yr|jahr|jährlich|an|año|anual|annuel(?:le)?|jaar|år|årlig|"
    r"gross|brutto|bruto?)(?![a-z])",
    re.I,
)
# The rate of a pension that follows inflation.
LINKED = math.inf
_rate = partial(_number, units=_SHARE, least=0.001)
_INCREASES_IN_WORDS = dict.fromkeys(("inflation", "cpi", "rpi", "hicp", "prices"), LINKED)
_INCREASES_IN_WORDS |= dict.fromkeys(("none", "nil", "level", "flat"), 0.0)
_FREQUENCIES = {
    **dict.fromkeys(("yearly", "annual", "annually"), 1.0),
    **dict.fromkeys(("halfyearly", "semiannual", "semiannually"), 2.0),
    "quarterly": 4.0,
    "monthly": 12.0,
}
COVERS = {"always": "always", "afterretirement": "after-retirement", "": ""}
OF_ANYONE = {
    "id": Field(Holds.LABEL, "id memberid memberno membernumber policyid policyno policynumber"),
    "population": Field(Holds.LABEL, "population"),
    "basis": Field(Holds.LABEL, "basis mortalitybasis mortalitytable"),
    "sex": Field(Holds.SEX, vocabulary.SEX),
    "birth_date": _date(
        spellings(
            "birthdate dateofbirth dob birthday born geburtsdatum datedenaissance geboortedatum "
            "fechadenacimiento datadinascita fødselsdato födelsedatum"
        ),
        are_births=True,
    ),
    "amount": Field(
        Holds.MONEY,
        spellings(
            "amount pension annualpension annualamount yearlypension annualbenefit pensionamount "
            "rente jahresrente pensioen jaarpensioen pensión pensione"
        ),
        _A_YEAR,
    ),
}
OF_MEMBERS = {
    "age": _number(f"age {vocabulary.AGE}", _YEARS),
    "count": _number("count lives"),
    "retirement_age": _number(
        "retirementage pensionage normalretirementage normalpensionage nra npa pensionsalter "
        "pensioenleeftijd pensionsalder",
        _YEARS,
    ),
    "term": _number("term", _YEARS),
    "frequency": _number("frequency paymentfrequency", named=_FREQUENCIES),
    "guarantee": _number("guarantee guaranteeperiod guaranteeyears", _YEARS),
    "lump_sum": Field(Holds.MONEY, "lumpsum", {Kind.TIMES: 1}),
    "death_benefit": Field(Holds.MONEY, "deathbenefit", {Kind.TIMES: 1}),
    "indexation": _rate("indexation cola escalation pensionincrease", named=_INCREASES_IN_WORDS),
    "indexation_cap": _rate("indexationcap inflationcap cap"),
    "indexation_floor": _rate("indexationfloor inflationfloor floor"),
    "deferred_indexation": _rate("deferredindexation revaluation", named=_INCREASES_IN_WORDS),
    "deferred_cap": _rate("deferredcap deferredindexationcap revaluationcap"),
    "deferred_floor": _rate("deferredfloor deferredindexationfloor revaluationfloor"),
    "factor": _number("factor mortalityfactor", _SHARE, least=0.03),
    "age_rating": _number("agerating", _YEARS),
    "duration": _number("duration selectduration", _YEARS),
    "partner_fraction": _number("partnerfraction spousefraction reversion", _SHARE, least=0.011),
    "partner_age": _number("partnerage spouseage", _YEARS),
    "partner_birth_date": _date(
        "partnerbirthdate partnerdob partnerdateofbirth spousebirthdate spousedob", are_births=True
    ),
    "partner_sex": Field(Holds.SEX, "partnersex partnergender spousesex spousegender"),
    "partner_cover": Field(Holds.LABEL, "partnercover spousecover"),
    "partner_probability": _number("partnerprobability proportionmarried", _SHARE, least=0.011),
    "partner_basis": Field(Holds.LABEL, "partnerbasis spousebasis"),
    "partner_factor": _number("partnerfactor spousefactor", _SHARE, least=0.03),
    "partner_age_rating": _number("partneragerating spouseagerating", _YEARS),
}
INCREASES = [name for name in OF_MEMBERS if name.startswith(("indexation", "deferred"))]
OF_RECORDS = {
    "entry_date": _date("entrydate entry dateofentry startdate start"),
    "exit_date": _date("exitdate exit dateofexit enddate end"),
    "death_date": _date("deathdate dateofdeath dod"),
    "died": Field(Holds.LABEL, "died death dead deceased status exitreason exitcause cause"),
}
_AMOUNTS = OF_ANYONE["amount"].headings.split()


def key_of(heading: str) -> str:
    """A heading as the fields spell it. That of an amount may have its units anywhere."""
    key = heading_key(heading)
    if key in _AMOUNTS or not any(word in squash(heading) for word in _AMOUNTS):
        return key
    bare = heading_key(YEARLY.sub(" ", CURRENCY.sub(" ", without_units(heading)[0])))
    return bare if bare in _AMOUNTS else key


def _form(fields: Mapping[str, Field], *needed: tuple[str, ...]) -> Form:
    def is_header(cells: Sequence[str], options: Options) -> bool:
        return len(find_columns(cells, fields, options.columns, list(map(key_of, cells)))) > 1

    wanted = ", ".join(" or ".join(group) for group in needed)
    advice = (
        "Give amounts a year, ages and terms in years, and 2% as 0.02, under headings that name no "
        "other unit."
    )
    layout = Layout(wanted, "Name its columns so, or map them with columns=.", is_header)
    return Form(fields, layout, advice, needed, private=True)


MEMBERS = _form(OF_ANYONE | OF_MEMBERS, ("sex",), ("age", "birth_date"), ("amount",))
RECORDS = _form(
    OF_ANYONE | OF_RECORDS, ("sex",), ("birth_date",), ("entry_date",), ("died", "death_date")
)
