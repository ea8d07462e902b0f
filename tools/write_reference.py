"""Write docs/reference.md from the docstrings, so that it can be read without building the site.

python -m tools.write_reference
"""

import inspect
import re
import textwrap
from collections.abc import Callable, Iterator
from functools import cached_property
from pathlib import Path

import jaxmort as jm
from jaxmort import kernels, plot

PAGE = Path(__file__).resolve().parent.parent / "docs/reference.md"
_OPENING = """# Reference

This page lists every public function and class. `python -m tools.write_reference` writes it from
the docstrings, which `help(jm.forecast)` also shows. The examples assume `import jaxmort as jm`.
The [API](api.md) page explains the conventions, and lists the columns of the results.
"""
_SECTION = re.compile(r"^(Args|Returns|Examples):\n((?:(?: {4}.*)?\n)+)", re.M)
_WIDTH = 100


def _signature(name: str, function: Callable[..., object]) -> str:
    signature = inspect.signature(function)
    bare = [
        parameter.replace(annotation=parameter.empty)
        for parameter in signature.parameters.values()
        if parameter.name != "self"
    ]
    call = name + re.sub(r"<function (\w+) at \w+>", r"\1", str(inspect.Signature(bare)))
    return textwrap.fill(call, _WIDTH, subsequent_indent="    ", break_on_hyphens=False)


def _section(found: re.Match[str]) -> str:
    title, body = found[1], textwrap.dedent(found[2]).strip()
    if title == "Examples":
        return f"```pycon\n{body}\n```\n\n"
    if title == "Returns":
        return f"**Returns:** {' '.join(body.split())}\n\n"
    arguments = (" ".join(text.split()).split(": ", 1) for text in re.split(r"\n(?=\S)", body))
    return "".join(f"- `{name}`: {words}\n" for name, words in arguments) + "\n"


def _described(item: object) -> str:
    return _SECTION.sub(_section, f"{inspect.getdoc(item) or ''}\n").strip()


def _function(heading: str, name: str, function: Callable[..., object]) -> str:
    return (
        f"{heading} {name}\n\n```py\n{_signature(name, function)}\n```\n\n{_described(function)}\n"
    )


def _class(name: str, kind: type) -> Iterator[str]:
    yield f"### {name}\n\n{_described(kind)}\n"
    own = {
        member: value
        for base in reversed(kind.__mro__)
        if base.__module__.startswith("jaxmort")
        for member, value in vars(base).items()
        if not member.startswith("_") and member != "to_xarray"
    }
    attributes = [
        f"- `{member}`: {' '.join(_described(value).split())}\n"
        for member, value in own.items()
        if isinstance(value, property | cached_property)
    ]
    if attributes:
        yield "".join(attributes)
    for member, value in own.items():
        if inspect.isfunction(value):
            yield _function("####", f"{name}.{member}", value)


def _entries(module: object, names: list[str], prefix: str = "") -> Iterator[str]:
    for name in names:
        item = getattr(module, name)
        if inspect.isclass(item):
            yield from _class(prefix + name, item)
        elif not callable(item):
            yield f"### {prefix}{name}\n\n`{item!r}`\n"
        else:
            yield _function("###", prefix + name, item)


def reference() -> str:
    """The text of the page."""
    classes = sorted(name for name in jm.__all__ if inspect.isclass(getattr(jm, name)))
    functions = sorted(set(jm.__all__) - {*classes})
    contents = ", ".join(f"[{name}](#{name})" for name in functions)
    parts = [
        _OPENING,
        "## Functions\n",
        textwrap.fill(contents, 120, break_on_hyphens=False, break_long_words=False) + "\n",
        *_entries(jm, functions),
        "## Results and other classes\n",
        _function("###", "to_xarray", jm.Fit.to_xarray).replace("The result as", "Any result as"),
        *_entries(jm, classes),
        "## Pictures\n",
        *_entries(plot, sorted(plot.__all__), "plot."),
        f"## Kernels\n\n{_described(kernels)}\n",
        *_entries(kernels, sorted(kernels.__all__), "kernels."),
    ]
    return "\n".join(parts)


if __name__ == "__main__":
    PAGE.write_text(reference(), encoding="utf-8")
