"""What was released keeps working. The interface may grow, but nothing in it may break."""

import json
from dataclasses import make_dataclass
from pathlib import Path
from typing import Annotated

import pytest
import typer
from typer.main import get_command

from tests.released_interface import (
    command_breaks,
    describe,
    describe_commands,
    describe_interface,
    name_breaks,
)

RELEASES = {
    commit: json.loads(Path(__file__).with_name(file).read_text("utf-8"))
    for commit, file in (
        ("4a3fa0a", "released_interface.json"),
        ("4054b3c", "released_interface_4054b3c.json"),
    )
}


def released(kind):
    return [(commit, name) for commit, pinned in RELEASES.items() for name in pinned[kind]]


@pytest.fixture(scope="module")
def current():
    return describe_interface()


@pytest.mark.parametrize(("commit", "name"), released("names"))
def test_a_released_name_keeps_its_signature(current, commit, name):
    assert name_breaks(RELEASES[commit]["names"][name], current["names"].get(name)) == []


@pytest.mark.parametrize(("commit", "command"), released("commands"))
def test_a_released_command_keeps_its_arguments_and_options(current, commit, command):
    assert (
        command_breaks(RELEASES[commit]["commands"][command], current["commands"].get(command))
        == []
    )


@pytest.mark.parametrize(
    ("changed", "breaks"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a, b=1, d=0, *, e=0, c=2: 0, []),
        (lambda a=0, b=1, *, c=2, **rest: 0, []),
        (lambda a, *, c=2: 0, ["b is gone"]),
        (lambda x, b=1, *, c=2: 0, ["a is gone", "x is new and required"]),
        (lambda a, d=0, b=1, *, c=2: 0, ["b has moved"]),
        (lambda a, b=3, *, c=2: 0, ["b no longer defaults to 1"]),
        (lambda a, b, *, c=2: 0, ["b no longer defaults to 1"]),
        (lambda a, *, b=1, c=2: 0, ["b was POSITIONAL_OR_KEYWORD, is KEYWORD_ONLY"]),
        (lambda a, b=1, *, c=2, d: 0, ["d is new and required"]),
        ((), ["kind was function, is tuple"]),
    ],
)
def test_a_function_may_grow_but_not_break(changed, breaks):
    assert name_breaks(describe(lambda a, b=1, *, c=2: 0), describe(changed)) == breaks


def test_a_class_may_grow_but_not_break():
    def made(fields=("a",), base=ValueError, **members):
        return describe(make_dataclass("Made", fields, bases=(base,), namespace=members))

    both = {"size": property(len), "run": lambda self, x: 0}
    old = made(**both)
    assert name_breaks(old, made(["a", ("b", int, 0)], more=property(len), **both)) == []
    assert name_breaks(old, made([], **both)) == ["a is gone", "a: is gone"]
    assert name_breaks(old, made(base=KeyError, **both)) == ["bases lost ValueError"]
    assert name_breaks(old, made(run=both["run"])) == ["size: is gone"]
    assert name_breaks(old, made(size=both["size"], run=lambda self: 0)) == ["run: x is gone"]
    assert name_breaks(old, None) == ["is gone"]


def test_a_list_of_choices_may_grow_but_not_shrink():
    assert name_breaks(describe(("a", "b")), describe(("a", "b", "c"))) == []
    assert name_breaks(describe(("a", "b")), describe(("a",))) == ["items lost 'b'"]


def test_a_command_may_grow_but_not_break():
    gap_option = Annotated[float, typer.Option("--gap", "-g")]

    def described(function):
        app = typer.Typer(add_completion=False)
        app.command()(function)
        return describe_commands(get_command(app), "it")["it"]

    def old(case: str, gap: gap_option = 0.1): ...
    def grown(case: str, gap: gap_option = 0.1, fast: bool = False): ...
    def no_option(case: str): ...
    def no_argument(gap: gap_option = 0.1): ...
    def no_short_flag(case: str, gap: float = 0.1): ...
    def other_default(case: str, gap: gap_option = 0.2): ...
    def other_type(case: int, gap: gap_option = 0.1): ...
    def more_arguments(case: str, out: str, gap: gap_option = 0.1): ...
    def needs_more(case: str, seed: Annotated[int, typer.Option()], gap: gap_option = 0.1): ...

    expected = {
        grown: [],
        no_option: ["--gap is gone"],
        no_argument: ["case is gone"],
        no_short_flag: ["--gap lost -g"],
        other_default: ["--gap: default was 0.1, is 0.2"],
        other_type: ["case: type was str, is int"],
        more_arguments: ["out is new and required"],
        needs_more: ["--seed is new and required"],
    }
    assert {new: command_breaks(described(old), described(new)) for new in expected} == expected
    assert command_breaks(described(old), None) == ["is gone"]
