"""Describe the public interface as plain data, and list what one description breaks of another.

`python tests/released_interface.py` prints the description of whichever Islandproof Python
imports. `released_interface.json` is that of commit 4a3fa0a, and each later release has a file
named after its commit. Nothing in them may change.
"""

import dataclasses
import dis
import importlib
import inspect
import json
from functools import cached_property
from pathlib import PurePath
from typing import get_args, get_type_hints

PACKAGES = ("dynamics", "planner", "validation")
MODULES = (*PACKAGES, "validation.strategies")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")
VARIADIC = ("VAR_POSITIONAL", "VAR_KEYWORD")


def describe_interface():
    from typer.main import get_command

    from validation.cli.main import app

    names = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            names[f"{module.__name__}.{name}"] = describe(getattr(module, name))
    return {"names": names, "commands": describe_commands(get_command(app), "islandproof")}


def describe(thing):
    if inspect.isclass(thing):
        return _class(thing)
    if callable(thing):
        return {"kind": "function", "parameters": _parameters(thing)}
    return {"kind": type(thing).__name__, "items": [_text(item) for item in thing]}


def _text(value):
    """A default as text that depends on neither its address nor the module that defines it."""
    if inspect.isroutine(value) or inspect.isclass(value):
        return "<callable>"
    return repr(value.as_posix() if isinstance(value, PurePath) else value)


def _parameters(function):
    return [
        {"name": p.name, "kind": p.kind.name}
        | ({} if p.default is p.empty else {"default": _text(p.default)})
        for p in inspect.signature(function).parameters.values()
    ]


def _class(cls):
    own = [cls, *(base for base in cls.__mro__ if base.__module__.split(".")[0] in PACKAGES)]
    members = {}
    for name in sorted({name for base in own for name in vars(base) if not name.startswith("_")}):
        member = inspect.getattr_static(cls, name)
        if inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            members[name] = describe(getattr(cls, name))
        elif isinstance(member, property | cached_property):
            members[name] = {"kind": "attribute"}
    # A field may become a property, or the reverse: both read the same.
    if dataclasses.is_dataclass(cls):
        fields = [field.name for field in dataclasses.fields(cls)]
    else:
        fields = getattr(cls, "model_fields", ())
    if inspect.isfunction(cls.__init__):
        steps = dis.get_instructions(cls.__init__)
        fields = [*fields, *(step.argval for step in steps if step.opname == "STORE_ATTR")]
    members |= {name: {"kind": "attribute"} for name in fields if not name.startswith("_")}
    is_error = issubclass(cls, BaseException)
    takes_any_arguments = is_error and not inspect.isfunction(cls.__init__)
    return {
        "kind": "class",
        "parameters": _parameters((lambda *args: None) if takes_any_arguments else cls),
        "bases": [base.__name__ for base in cls.__mro__[1:-1] if is_error or base in own],
        "members": members,
    }


def describe_commands(command, path):
    arguments, options = [], {}
    # The types come from the function: Typer's own record of them differs between its versions.
    hints = get_type_hints(inspect.unwrap(command.callback)) if command.params else {}
    for parameter in command.params:
        facts = {
            "required": parameter.required,
            "default": _text(parameter.default),
            "type": _type_name(hints[parameter.name]),
            "values": parameter.nargs,
            "repeats": parameter.multiple,
        }
        if parameter.param_type_name == "argument":
            arguments.append({"name": parameter.name} | facts)
        else:
            flags = [*parameter.opts, *parameter.secondary_opts]
            options[flags[0]] = {"flags": flags, "is_flag": parameter.is_flag} | facts
    if help_flags := command.context_settings.get("help_option_names"):
        options["--help"] = {"flags": help_flags, "required": False}
    found = {path: {"arguments": arguments, "options": options}}
    for name, subcommand in getattr(command, "commands", {}).items():
        found |= describe_commands(subcommand, f"{path} {name}")
    return found


def _type_name(hint):
    parts = [_type_name(part) for part in get_args(hint) if part is not type(None)]
    return " ".join(parts) or getattr(hint, "__name__", repr(hint))


def name_breaks(old, new):
    """Each way in which code written for `old` could fail with `new`."""
    if new is None:
        return ["is gone"]
    if old["kind"] != new["kind"]:
        return [f"kind was {old['kind']}, is {new['kind']}"]
    found = _parameter_breaks(old.get("parameters", []), new.get("parameters", []))
    for key in ("items", "bases"):
        found += [f"{key} lost {each}" for each in old.get(key, ()) if each not in new[key]]
    for name, member in old.get("members", {}).items():
        found += [f"{name}: {each}" for each in name_breaks(member, new["members"].get(name))]
    return found


def _parameter_breaks(old, new):
    found = []
    by_name = {parameter["name"]: parameter for parameter in new}
    for place, was in enumerate(old):
        name = was["name"]
        now = by_name.pop(name, None)
        if now is None:
            found.append(f"{name} is gone")
        elif now["kind"] != was["kind"]:
            found.append(f"{name} was {was['kind']}, is {now['kind']}")
        elif was["kind"] in (*POSITIONAL, "VAR_POSITIONAL") and new.index(now) != place:
            found.append(f"{name} has moved")
        elif "default" in was and now.get("default") != was["default"]:
            found.append(f"{name} no longer defaults to {was['default']}")
    return found + [
        f"{name} is new and required"
        for name, added in by_name.items()
        if "default" not in added and added["kind"] not in VARIADIC
    ]


def command_breaks(old, new):
    """Each way in which a command line written for `old` could fail with `new`."""
    if new is None:
        return ["is gone"]
    found = []
    for place, was in enumerate(old["arguments"]):
        now = new["arguments"][place] if place < len(new["arguments"]) else None
        found += _input_breaks(was["name"], was, now)
    added = {each["name"]: each for each in new["arguments"][len(old["arguments"]) :]}
    added |= new["options"]
    for flag, was in old["options"].items():
        name = next((name for name, now in new["options"].items() if flag in now["flags"]), None)
        found += _input_breaks(flag, was, new["options"].get(name))
        added.pop(name, None)
    return found + [f"{name} is new and required" for name, now in added.items() if now["required"]]


def _input_breaks(name, was, now):
    if now is None:
        return [f"{name} is gone"]
    found = []
    for key, value in was.items():
        if key == "flags":
            found += [f"{name} lost {each}" for each in value if each not in now[key]]
        elif now[key] != value and not (was["required"] and key in ("required", "default")):
            found.append(f"{name}: {key} was {value}, is {now[key]}")
    return found


if __name__ == "__main__":
    print(json.dumps(describe_interface(), indent=1))  # noqa: T201
