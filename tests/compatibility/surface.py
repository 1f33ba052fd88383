"""Describes the public surface. Run as a program, it freezes that of the installed release."""

import ast
import dataclasses
import inspect
import json
import re
import subprocess
import sys
from enum import Enum
from importlib import import_module
from importlib.metadata import entry_points, version
from importlib.resources import files
from typing import Literal, get_args, get_origin

import numpy as np
from compatibility.examples import RELEASES
from pydantic import BaseModel

import simgen

MODULES = (
    "simgen.arrays",
    "simgen.effects.protocol",
    "simgen.errors",
    "simgen.log.camera",
    "simgen.log.formats",
    "simgen.log.log",
    "simgen.log.poses",
    "simgen.log.taxonomy",
    "simgen.world.protocol",
)
GROUPS = (
    "simgen.backends",
    "simgen.benchmarks",
    "simgen.effects",
    "simgen.readers",
    "simgen.writers",
)
COMMANDS = (
    *("", "bench", "cache", "cache clear", "cache list", "convert"),
    *("drive", "eval", "infos", "inspect", "run"),
)
_SPECIAL = ("__call__", "__getitem__", "__len__")


def resolve(name):
    module, _, attribute = name.rpartition(".")
    return getattr(import_module(module), attribute)


def describe(thing):
    if get_origin(thing) is Literal:
        return {"choices": list(get_args(thing))}
    if inspect.isfunction(thing):
        return {"parameters": parameters(thing)}
    if get_origin(thing) or (inspect.isclass(thing) and issubclass(thing, BaseModel)):
        return {}  # a type's alias, or the recipe, whose keys are listed apart
    if inspect.isclass(thing):
        return _describe_class(thing)
    return {"value": plain(thing)}


def _describe_class(cls):
    own = [base for base in cls.__mro__ if base.__module__.startswith("simgen")]
    names = {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}
    members = {}
    for name in sorted(name for name in names if name[0] != "_" or name in _SPECIAL):
        member = inspect.getattr_static(cls, name, None)
        is_method = inspect.isfunction(member) or isinstance(member, staticmethod | classmethod)
        members[name] = {"parameters": parameters(getattr(cls, name))} if is_method else {}
    bases = [base for base in cls.__mro__[1:] if issubclass(base, Exception)]
    found = {"members": members, "bases": [base.__name__ for base in bases]}
    if inspect.isfunction(cls.__init__) and cls.__init__.__name__ == "__init__":
        found["parameters"] = parameters(cls.__init__)
    if dataclasses.is_dataclass(cls):
        found["dataclass"] = True
    if getattr(cls, "_is_protocol", False):
        found["protocol"] = sorted(members)
    if getattr(cls, "_is_runtime_protocol", False):
        found["runtime_checkable"] = True
    if issubclass(cls, Enum):
        found["values"] = {member.name: plain(member.value) for member in cls}
    return found


def parameters(function):
    """Each as `KIND name` or `KIND name=default`."""
    return [
        f"{p.kind.name} {p.name}" + ("" if p.default is p.empty else f"={p.default!r}")
        for p in inspect.signature(function).parameters.values()
    ]


def plain(value):
    if dataclasses.is_dataclass(value):
        return {f.name: plain(getattr(value, f.name)) for f in dataclasses.fields(value)}
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray) else value


def recipe_keys(section=None, prefix=""):
    keys = {}
    for name, info in (section or simgen.Recipe).model_fields.items():
        key, parts = prefix + (info.alias or name), list(_parts(info.annotation))
        choices = [c for part in parts if get_origin(part) is Literal for c in get_args(part)]
        keys[key] = {"attribute": name, "required": info.is_required(), "choices": choices}
        for part in parts:
            if not get_origin(part) and inspect.isclass(part) and issubclass(part, BaseModel):
                keys |= recipe_keys(part, f"{key}.")
    return keys


def _parts(annotation):
    yield annotation
    for argument in get_args(annotation):
        yield from _parts(argument)


def parse_help(text):
    """A command's arguments in order, and for each flag whether it takes a value."""
    usage = " ".join(text.partition("\n\n")[0].split()).partition("[OPTIONS]")[2]
    options = text.partition("\nOptions:\n")[2].partition("\n\n")[0]
    flags = {}
    for entry in re.split(r"^  (?=-)", options, flags=re.MULTILINE)[1:]:
        spelling = re.split(r"  |\n", entry)[0].replace(",", "").split()
        for flag in (word for word in spelling if word.startswith("-")):
            takes_value = not spelling[-1].startswith(("-", "/"))
            flags[flag] = {"takes_value": takes_value, "required": "required]" in entry}
    return {"arguments": re.sub("[{}]", "", usage).lower().split(), "flags": flags}


def _public_names():
    yield from (f"simgen.{name}" for name in simgen.__all__)
    yield "simgen.cli.main"
    for module in MODULES:
        for node in ast.parse(inspect.getsource(import_module(module))).body:
            targets = [target.id for target in getattr(node, "targets", ())]
            names = [node.name] if isinstance(node, ast.FunctionDef | ast.ClassDef) else targets
            yield from (f"{module}.{name}" for name in names if name[0] != "_")


def _help(command):
    line = [sys.executable, "-m", "simgen", *command.split(), "--help"]
    return subprocess.run(line, capture_output=True, text=True, check=True).stdout


def main():
    recipes = (file.name for file in files("simgen.recipes").iterdir())
    surface = {
        "python": {name: describe(resolve(name)) for name in _public_names()},
        "entry_points": {group: sorted(entry_points(group=group).names) for group in GROUPS},
        "commands": {command: parse_help(_help(command)) for command in COMMANDS},
        "recipe_keys": recipe_keys(),
        "recipes": sorted(name.removesuffix(".yaml") for name in recipes if name.endswith(".yaml")),
    }
    release = RELEASES / version("simgen-lidar")
    release.mkdir(parents=True, exist_ok=True)
    (release / "surface.json").write_text(json.dumps(surface, indent=1) + "\n")


if __name__ == "__main__":
    main()
