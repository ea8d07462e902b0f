"""Read the text of an option: a span, a list of numbers or of names, or key=value pairs."""

from pathlib import Path

from jaxmort.data.errors import DataError


def flag_of(name: str) -> str:
    """An option's name as the user types it."""
    return "--" + name.replace("_", "-")


def parse_span(name: str, text: str) -> tuple[int, int]:
    """first:last, inclusive. A lone number is both ends."""
    ends = text.replace("-", ":").split(":")
    if len(ends) > 2 or not all(_is_whole(end, longest=9) for end in ends):
        example = "0:100" if "age" in name else "1960:2019"
        raise _not_understood(name, text, f"first:last, such as {example}")
    return int(ends[0]), int(ends[-1])


def parse_numbers(name: str, text: str) -> list[int]:
    """A list with commas, whose items may be ranges first:last or first:last:step."""
    numbers: list[int] = []
    for item in text.split(","):
        run = _inclusive_range(item)
        if run is None:
            raise _not_understood(name, text, "1990,1995 or 1990:2000 or 1990:2000:5")
        numbers.extend(run)
    return numbers


def parse_decimals(name: str, text: str) -> list[float]:
    """A list with commas."""
    try:
        return [float(item) for item in text.split(",")]
    except ValueError:
        raise _not_understood(name, text, "7,9,7.5,7") from None


def parse_pairs(name: str, given: list[str] | None) -> dict[str, str]:
    """Repeated options of the form key=value."""
    pairs = {}
    for item in given or ():
        if "=" not in item:
            raise _not_understood(name, item, "key=value")
        key, value = item.split("=", 1)
        pairs[key] = value
    return pairs


def parse_by_age(name: str, text: str) -> float | dict[int | str, float]:
    """One number, or a list with commas of age=number or of sex=number."""
    try:
        if "=" not in text:
            return float(text)
        pairs = [item.split("=") for item in text.split(",")]
        table = {
            int(key) if _is_whole(key, 3) else key.strip(): float(value) for key, value in pairs
        }
        if len(table) == len(pairs):
            return table
    except ValueError:
        pass
    example = "0.015 or 60=0.015,100=0.005" if "rate" in name else "20 or 60=20,100=5"
    raise _not_understood(name, text, example)


def _inclusive_range(text: str) -> range | None:
    """A number, first:last or first:last:step; None for anything else."""
    numbers = text.split(":")
    if len(numbers) > 3 or not all(_is_whole(number, longest=5) for number in numbers):
        return None
    first = int(numbers[0])
    last = int(numbers[1]) if len(numbers) > 1 else first
    step = int(numbers[2]) if len(numbers) > 2 else 1
    if last < first or step < 1:
        return None
    return range(first, last + 1, step)


def _is_whole(text: str, longest: int) -> bool:
    return text.strip().isdecimal() and len(text) <= longest


def _not_understood(name: str, text: str, example: str) -> DataError:
    return DataError(f"{flag_of(name)} {text!r} is not understood; write it as {example}.")


def parse_factor(given: list[str] | None) -> float | dict[str, float]:
    """One number, or repeated options of the form sex=number."""
    try:
        if given and len(given) == 1 and "=" not in given[0]:
            return float(given[0])
        return {sex: float(text) for sex, text in parse_pairs("factor", given).items()} or 1.0
    except ValueError:
        raise DataError("--factor is not understood; write it as 0.9, or as male=0.9.") from None


def parse_files(given: list[str]) -> list[Path] | dict[str, list[Path]]:
    """Paths, or repeated options of the form name=path. One name may have several."""
    named: dict[str, list[Path]] = {}
    for text in (text for text in given if "=" in text and not Path(text).exists()):
        name, path = text.split("=", 1)
        named.setdefault(name, []).append(Path(path))
    if 0 < sum(map(len, named.values())) < len(given):
        raise DataError("Give every --basis a name, as pensioners=table.xml, or give none a name.")
    return named or list(map(Path, given))


def parse_rate_or_file(text: str) -> float | Path:
    """A number, or else a path."""
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    except ValueError:
        return Path(text)
