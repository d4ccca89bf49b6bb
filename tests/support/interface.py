"""The public interface as plain data. It uses public names alone, so that any release can describe itself."""

import inspect
from enum import EnumType
from importlib import import_module
from importlib.metadata import entry_points
from typing import Literal, get_args, get_origin

import typer.main

from plcdiag.drivers import plugin


def commands():
    """Each command, such as "token create", with its arguments in order and its options by flag."""
    [script] = entry_points(group="console_scripts", name="plcdiag")
    return dict(_commands(typer.main.get_command(import_module(script.module).app), ()))


def _commands(command, path):
    arguments = [_parameter(one) for one in command.params if one.param_type_name == "argument"]
    options = {
        flag: _parameter(one)
        for one in command.params
        if one.param_type_name == "option"
        for flag in (*one.opts, *one.secondary_opts)
    }
    yield " ".join(path), {"arguments": arguments, "options": options}
    for name, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, (*path, name))


def _parameter(parameter):
    kind = parameter.type_descriptor.annotation
    return {
        "required": parameter.required,
        "flag": getattr(parameter, "is_flag", False),
        "repeats": parameter.multiple or parameter.nargs == -1,
        "choices": sorted(one.value for one in kind)
        if isinstance(kind, EnumType)
        else sorted(_literals(kind)),
    }


def _literals(kind):
    return get_args(kind) if get_origin(kind) is Literal else ()


def driver_interface():
    """Each public class of `drivers.plugin`: its members, and which of them a plug-in must supply."""
    classes = {name: found for name in plugin.__all__ if inspect.isclass(found := getattr(plugin, name))}
    return {
        "names": sorted(plugin.__all__),
        "methods": {
            f"{name}.{method}": list(inspect.signature(getattr(found, method)).parameters)
            for name, found in classes.items()
            for method in vars(found)
            if (method == "__init__" or not method.startswith(("_", "model_")))
            and inspect.isroutine(getattr(found, method))
        },
        "abstract": sorted(plugin.Driver.__abstractmethods__),
    }
