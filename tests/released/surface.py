"""Describe the package's public surface: names, parameters, members and flags.

To pin a release, run this file in its checkout: ``python surface.py <commit>.json``.
"""

import argparse
import ast
import inspect
import json
import sys
from dataclasses import fields, is_dataclass
from pathlib import Path

import mne

import mne_connect_music as mcm
from mne_connect_music.cli.main import make_parser

MODULES = (mcm, mcm.labeling, mcm.power, mcm.simulation, mcm.viz)


def describe():
    return {
        "names": {
            f"{module.__name__}.{name}": describe_object(getattr(module, name))
            for module in MODULES
            for name in module.__all__
        },
        "paths": sorted(path for module in MODULES for path in stub_paths(module)),
        "methods": {
            cls.__name__: [
                name for name in mcm.__all__ if getattr(cls, name, 0) is getattr(mcm, name)
            ]
            for cls in (mne.BaseEpochs, mne.SourceEstimate, mne.VolSourceEstimate)
        },
        "commands": describe_commands(),
    }


def describe_object(value):
    if inspect.ismodule(value):
        return {}
    if not inspect.isclass(value):
        return {"": parameters(value)}
    own = [cls for cls in value.__mro__ if cls.__module__.startswith(mcm.__name__)]
    members = {
        name: parameters(member) if inspect.isfunction(member) else {}
        for cls in reversed(own)
        for name, member in vars(cls).items()
        if not name.startswith("_")
    }
    if is_dataclass(value):
        members |= {f.name: {} for f in fields(value) if not f.name.startswith("_")}
    return members | {"": parameters(value)}


def parameters(function):
    """Give each parameter's place, if it has one, and its default."""
    found = {}
    for place, (name, item) in enumerate(inspect.signature(function).parameters.items()):
        if item.kind is item.VAR_KEYWORD:
            found["**"] = [None, None]
        else:
            default = None if item.default is item.empty else repr(item.default)
            found[name] = [None if item.kind is item.KEYWORD_ONLY else place, default]
    return found


def stub_paths(module):
    for node in ast.parse(Path(module.__file__ + "i").read_text()).body:
        if isinstance(node, ast.ImportFrom) and node.module:
            for alias in node.names:
                yield f"{module.__name__}.{node.module}:{alias.name}"


def describe_commands():
    (commands,) = (
        action
        for action in make_parser()._actions
        if isinstance(action, argparse._SubParsersAction)
    )
    return {
        name: {
            flag: list(action.choices or ())
            for action in parser._actions
            for flag in action.option_strings
        }
        for name, parser in commands.choices.items()
    }


if __name__ == "__main__":
    Path(sys.argv[1]).write_text(json.dumps(describe(), sort_keys=True) + "\n")
