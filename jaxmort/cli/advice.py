"""The library words its advice as Python. A command's user needs it as flags that exist."""

import re
from collections.abc import Collection

from jaxmort.cli.parsing import flag_of

# Advice that names a function, or an argument that no command takes.
_REWORDED = {
    r'lee_carter\(method="svd"\)': "--model lee-carter --method svd",
    r"use lee_carter for one": "use --model lee-carter for one",
    r"use jm\.saint": "use SAINT",
    r"use select\(ages=\.\.\.\)": "use --ages",
    r"use select or group_ages": "use --ages or --group-ages",
    r" combine_sexes\(\) sums them\.": "",
    r", or pass None": "",
    r"; jm\.example\(\) needs none": "",
    r" \(pandas reads Namibia[^)]*\)": "",
    r"(use|come from) jm\.bootstrap": r"\1 a bootstrap",
    r"use pool_years or jm\.smooth": "use pool_years or jaxmort smooth",
    r"use jm\.topals": "use jaxmort life-table --standard",
    r"or jm\.ungroup ": "",
    r" Fit a law by jm\.law\.": "",
    r", as data or from jm\.smooth.*jm\.simulate\(.*?\)": ", and a law gives no interval",
    r"see jm\.extend_ages": "see --extend",
    r"(change|lower) fit_ages( or from_age)?": "choose another --extend",
    r"by jm\.read_curve\(path, ('[^']*')\)": r"by --currency \1",
    r", or read it by jm\.read_scale": ", by --scale",
    r" For deaths and exposures, use jm\.experience\.| For several by name, use jm\S*": "",
    r', as \{"pensioners": basis\}': "",
    r" Write jm\.extend_ages\S*": "",
    r"Read it by jm\.read_basis": "Give it by --basis",
    r"use jm\.basis\(jm\.read\(path\)\)": "use --data",
    r"and select\(\) has dropped some\. Give the whole forecast, and name": "so name",
    r'sex_codes=\{1: "male", 2: "female"\}': "--sex-code 1=male --sex-code 2=female",
    r"(\w*)columns=\{'(\w+)': \.\.\.\}": r"--\1column \2=HEADING",
    r"(\w*)columns=\{'(\w+)': '([^']*)'\}": r"--\1column '\2=\3'",
    r"(?:--)?(member|record|basis)_column(?:s=|(?= ))": r"--\1-column",
    r"ignore=\[('[^']*')[^]]*\]": r"--ignore \1",
    r"(?<=with )sex_codes=(?!\{)": "--sex-code",
    r'columns=\{"age": "X"\}': "--column age=HEADING",
    r"(?<=with )columns=": "--column",
    r"(?<=pass )year=(?!\d)": "--data-year",
    r'date_order="dmy" or "mdy"': "--date-order dmy or --date-order mdy",
    r'method="un" and coherent_sexes take': "--method un takes",
}
_ARGUMENT = re.compile(
    r"""(?<![^\s(])(?P<name>[a-z][a-z0-9_]*)(?:=(?P<value>"[^"]*"|\([^)]*\)|-?[\d.]*\d|True|False)?"""
    r"|(?<=[a-z0-9])(?=$|[\s,;:)]|\.(?:\s|$)))(?![\w/\\])"
)


def in_flags(message: str, flags: Collection[str]) -> str:
    """The message for a command that has these flags."""
    for pattern, words in _REWORDED.items():
        message = re.sub(pattern, words, message)

    def as_flag(match: re.Match[str]) -> str:
        name, value, has_sign = match["name"], match["value"], "=" in match[0]
        flag = flag_of(name)
        if flag not in flags or not (has_sign or "_" in name):
            return match[0]
        if value == "False":
            return "--closed-group" if name == "open_group" else f"--no-{flag[2:]}"
        return flag if value in (None, "True") else f"{flag} {_as_typed(value)}"

    message = _ARGUMENT.sub(as_flag, message)
    name, _, rest = message.partition(" must ")
    if rest and flag_of(name) in flags:
        message = f"{flag_of(name)} must {rest}"
    # A flag of some other command is no help here.
    return re.sub(
        r"(?<![^\s(])--(?:model|method|extend)\b",
        lambda match: match[0] if match[0] in flags else f"the {match[0][2:]}",
        message,
    )


def _as_typed(value: str) -> str:
    if value.startswith("("):
        return ":".join(re.findall(r"\d+", value))
    return (
        value.strip('"') if re.fullmatch(r'"[\w.,-]+"', value) and value[1] not in ".," else value
    )
