"""Groups of options are declared once, and reach a command whole."""

from dataclasses import dataclass
from typing import Annotated

import pytest
import typer

import ode
from experiments.cli import options as o


@dataclass(kw_only=True)
class Nested:
    overrides: o.Overrides
    name: Annotated[str, typer.Option()]


def test_a_command_gets_its_groups_and_its_help_has_the_required_options_first():
    received = []

    def command(*, seed: o.Seed = None, nested: Nested) -> None:
        received.append(nested)

    (app := typer.Typer(add_completion=False)).command()(o.spread(command))
    app(["--name", "x", "--set", "beta=1", "--days", "3"], standalone_mode=False)
    assert received[0] == Nested(overrides=o.Overrides(None, 3, ["beta=1"]), name="x")
    flags = [each.opts[0] for each in typer.main.get_command(app).params]
    assert flags == ["--name", "--seed", "--population", "--days", "--set"]


def test_two_groups_cannot_share_an_option():
    def command(one: o.Overrides, other: Nested) -> None:
        pass

    with pytest.raises(ValueError, match="duplicate"):
        o.spread(command)


def test_only_an_option_that_was_changed_is_refused():
    o.refuse_changed(o.Overrides(), "has no effect")
    o.refuse_changed(o.Overrides(days=3), "has no effect", "population")
    with pytest.raises(ode.InputError, match="--days has no effect"):
        o.refuse_changed(o.Overrides(days=3), "has no effect")
