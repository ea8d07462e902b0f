"""The names of the Human Mortality Database's populations, by their codes."""

from collections.abc import Iterable

_NAMES = """
AUS Australia; AUT Austria; BEL Belgium; BGR Bulgaria; BLR Belarus; CAN Canada; CHE Switzerland;
CHL Chile; CZE Czechia; DEUTNP Germany; DEUTE East Germany; DEUTW West Germany; DNK Denmark;
ESP Spain; EST Estonia; FIN Finland; FRATNP France; FRACNP France, civilians;
GBR_NP United Kingdom; GBRTENW England and Wales; GBRCENW England and Wales, civilians;
GBR_SCO Scotland; GBR_NIR Northern Ireland; GRC Greece; HKG Hong Kong; HRV Croatia; HUN Hungary;
IRL Ireland; ISL Iceland; ISR Israel; ITA Italy; JPN Japan; KOR South Korea; LTU Lithuania;
LUX Luxembourg; LVA Latvia; NLD Netherlands; NOR Norway; NZL_NP New Zealand;
NZL_MA New Zealand, Maori; NZL_NM New Zealand, non-Maori; POL Poland; PRT Portugal; RUS Russia;
SVK Slovakia; SVN Slovenia; SWE Sweden; TWN Taiwan; UKR Ukraine; USA United States
"""
PLACES = dict(entry.strip().split(" ", 1) for entry in _NAMES.split(";"))
_OTHER_NAMES = {
    "GBR_NP": ("UK", "GB", "GBR", "Britain", "Great Britain"),
    "USA": ("US", "America"),
    "NLD": ("Holland",),
    "CZE": ("Czech Republic",),
}


def other_names(code: str) -> tuple[str, ...]:
    """All that people call the population with this code; nothing if it is no such code."""
    return (PLACES[code], *_OTHER_NAMES.get(code, ())) if code in PLACES else ()


def codes_for(name: str, known: Iterable[str]) -> list[str]:
    """The known codes that go by this name; or else, those with it as a word of theirs."""
    wanted, known = name.casefold(), list(known)
    exact = [code for code in known if wanted in map(str.casefold, other_names(code))]
    words = {code: PLACES.get(code, "").casefold().replace(",", "").split() for code in known}
    return exact or [code for code in known if wanted in words[code]]
