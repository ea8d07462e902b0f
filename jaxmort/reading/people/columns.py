"""The columns that members and their records may have, and the units of each."""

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
OF_ANYONE = {
    "id": Field(Holds.LABEL, "id memberid memberno membernumber policyid policyno policynumber"),
    "population": Field(Holds.LABEL, "population"),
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
    "indexation": _number("indexation cola escalation", _SHARE, least=0.001),
    "partner_fraction": _number("partnerfraction spousefraction reversion", _SHARE, least=0.011),
    "partner_age": _number("partnerage spouseage", _YEARS),
    "partner_birth_date": _date(
        "partnerbirthdate partnerdob partnerdateofbirth spousebirthdate spousedob", are_births=True
    ),
    "partner_sex": Field(Holds.SEX, "partnersex partnergender spousesex spousegender"),
}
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
