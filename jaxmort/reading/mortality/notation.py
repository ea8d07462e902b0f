"""What one heading says: its word or life-table symbol, with any sex, unit or remark."""

import re
import unicodedata
from functools import lru_cache
from typing import NamedTuple

from jaxmort.data.labels import SEX_OF_WORD, squash
from jaxmort.reading.meanings.units import Kind, Unit, split_unit
from jaxmort.reading.mortality.fields import COUNTS, QUANTITIES, ROLE_OF_WORD

_FUNCTION_OF_AGE = re.compile(
    r"(?<![a-z])(n?[a-z]) ?(?:[(\[] ?x ?(?:[,;] ?\w ?)?[)\]]|_x(?![a-z]))", re.IGNORECASE
)
_SYMBOL = re.compile(r"(?:[n15]_?)?([qplmde])x|([qm])xt", re.IGNORECASE)
_BRACKET = re.compile(r"[(\[]([^)\]]*)[)\]]")
_WORD = re.compile(r"[A-Z]+(?![a-z])|\d?[a-z]?[A-Z]x(?![a-z])|\d?[^\W\d_][^\W\dA-Z_]*|\d+")
_ON = r"(?:\b(?:on|at|as of|as at|am|au|al|op|per|den|pr\.?) )?"
_DATE_OF_COUNT = {
    "january": (
        r"(?<!\d)0?1(?:st|er|\.| de)?[ _]?(?:jan|enero|gennaio)[a-z]*|jan(?:uary)?[ _]?1(?:st)?\b|"
        r"(?<![\d.])0?1\.0?1\.|(?:start|beginning)[ _]of[ _](?:the )?year|jahresanfang"
    ),
    "december": (
        r"31(?:st|\.| de)?[ _]?(?:d[e\u00e9i][czs])[a-z]*|dec(?:ember)?[ _]?31(?:st)?|"
        r"31[./]12\b\.?|end[ _]of[ _](?:the )?year|year[ _-]?end|jahresende"
    ),
}
_BASES = {basis: re.compile(f"{_ON}(?:{days})", re.I) for basis, days in _DATE_OF_COUNT.items()}
_BASES["initial"] = re.compile(r"(?<![a-z])initial", re.I)
# What a bracket may say without changing the meaning of its heading.
_HARMLESS = re.compile(
    "|years?|yrs?|y|[xtn]|xt|[de]xt?|counts?|numbers?|no|persons?|people|lives|personyears|central"
    "|midyear|last(birthday)?|calendar|per(person|year|annum)(year)?|observed|actual|allcauses?"
    "|anzahl|jahre|inyears|completedyears|annual|start|code"
)


class Heading(NamedTuple):
    """`key` is what is left without case and punctuation, and `symbol` the q of qx, in its case.

    `remark` is a bracket that was not understood. `basis` is "january" or "december" for counts
    of the year's first or last day, and "initial" for exposure that takes in the rest of the
    year of those who died.
    """

    key: str
    symbol: str = ""
    sex: str | None = None
    unit: Unit | None = None
    remark: str = ""
    basis: str = ""

    @property
    def role(self) -> str | None:
        """What a column with this heading usually holds."""
        return "count" if self.key == "population" and self.sex else ROLE_OF_WORD.get(self.key)

    @property
    def is_derived(self) -> bool:
        """Whether it holds a logarithm, or a share of a count: deaths per 1,000 are no deaths."""
        kind = self.unit and self.unit.kind
        return kind is Kind.LOG or (kind is Kind.PER and self.role in (*COUNTS, "population"))

    @property
    def is_any_rate(self) -> bool:
        """Whether it says "rate" without saying that m is meant."""
        return self.role == "rate" and not self.symbol and self.key not in ("m", "centraldeathrate")


def with_plain_symbols(text: str) -> str:
    """q(x), q(x,n), q_x and q with a subscript as qx."""
    return _FUNCTION_OF_AGE.sub(r"\1x", unicodedata.normalize("NFKC", text))


def split_basis(text: str) -> tuple[str, str]:
    """The text without "1 January", "31 December" or "initial", and which of them it had."""
    for basis, pattern in _BASES.items():
        if pattern.search(text):
            return pattern.sub("", text), basis
    return text, ""


@lru_cache(maxsize=4096)
def parse_heading(text: str) -> Heading:
    """Read "Deaths", "Mortality rate (qx, per 1,000)", "L(x)" or "exposure_female"."""
    if squash(text) in ROLE_OF_WORD and text.isalpha():
        return _from_words(text)
    rest, unit = split_unit(with_plain_symbols(text))
    rest, basis = split_basis(rest)
    heading = _from_words(_BRACKET.sub(" ", rest))
    remarks = []
    for remark in re.split("[,;]", ",".join(_BRACKET.findall(rest))):
        if symbol := _symbol_of(remark.strip()):
            heading = _with_symbol(heading, symbol)
        elif squash(remark) in SEX_OF_WORD.keys() - {"t", "k", "persons", "people"}:
            is_rate = remark == "m" and heading.role == "rate"
            heading = heading if is_rate else heading._replace(sex=SEX_OF_WORD[squash(remark)])
        elif remark == "q":
            heading = _with_symbol(heading, "q")
        elif not _HARMLESS.fullmatch(squash(remark)):
            remarks.append(remark.strip())
    if basis == "initial" and heading.is_any_rate:
        heading = _with_symbol(heading, "q")
    elif basis == "initial" and heading.key == "exposedtorisk":
        heading = heading._replace(key="exposure")
    return heading._replace(unit=unit, remark=", ".join(remarks), basis=basis)


def _from_words(text: str) -> Heading:
    """A known word or symbol, which may stand beside a sex, or a symbol beside its description."""
    if symbol := _symbol_of(text.strip()):
        return _with_symbol(Heading(""), symbol)
    whole = Heading(squash(text))
    words = _WORD.findall(text)
    if whole.role or not 1 < len(words) < 8:
        return whole
    for end, others in ((words[-1], words[:-1]), (words[0], words[1:])):
        rest = _from_words(" ".join(others))
        if squash(end) in SEX_OF_WORD and not rest.sex:
            with_sex = rest._replace(sex=SEX_OF_WORD[squash(end)])
            if with_sex.role in QUANTITIES:
                return with_sex
        if (symbol := _symbol_of(end)) and rest.role in QUANTITIES:
            return _with_symbol(rest, symbol)
    return whole


def _symbol_of(word: str) -> str:
    match = _SYMBOL.fullmatch(word)
    return match[1] or match[2] if match else ""


def _with_symbol(heading: Heading, symbol: str) -> Heading:
    """A symbol overrules the words beside it, but for dx and ex, which have two meanings each."""
    if heading.key in SEX_OF_WORD:
        heading = heading._replace(key="", sex=SEX_OF_WORD[heading.key])
    keeps_words = heading.key and (symbol in "eE" or (symbol in "dD" and heading.role))
    return heading._replace(key=heading.key if keeps_words else f"{symbol.lower()}x", symbol=symbol)
