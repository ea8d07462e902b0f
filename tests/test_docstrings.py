"""Every public function documents its arguments and its result, with an example that runs."""

import doctest
import inspect
import re
from operator import attrgetter

import pytest

import jaxmort as jm
from tests.support import lenient

pytestmark = lenient
FUNCTIONS = [name for name in jm.__all__ if not inspect.isclass(getattr(jm, name))]
FUNCTIONS += [f"plot.{name}" for name in jm.plot.__all__]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_docstring_is_whole_and_its_example_is_true(name, tmp_path, monkeypatch):
    function = attrgetter(name)(jm)
    text, signature = inspect.getdoc(function), inspect.signature(function)
    documented = re.findall(r"^    \**(\w+): ", text.partition("Returns:")[0], re.MULTILINE)
    assert documented == list(signature.parameters)
    assert "Returns:" in text or name in ("save", "use_device")

    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(text, {"jm": jm}, name, None, 0)
    differences = []
    result = doctest.DocTestRunner(verbose=False).run(example, out=differences.append)
    assert result.attempted > 0
    assert not result.failed, "".join(differences)
