import re
import shlex

import pytest
import typer
from typer.testing import CliRunner

from jaxmort.cli.app import app

COMMANDS = typer.main.get_command(app).commands


def help_of(*command):
    return CliRunner().invoke(app, [*command, "--help"], env={"COLUMNS": "200"}).output


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_examples_that_it_accepts(name):
    text = help_of(name)
    examples = re.findall(rf"^ *jaxmort {name} (.*)", text, re.MULTILINE)
    assert examples
    for example in examples:
        COMMANDS[name].make_context(name, shlex.split(example))
    assert not re.search(r"\[\[PATH|<bool>", text + help_of())
