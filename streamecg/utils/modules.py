"""Finds plug-in modules, so that adding one takes no edit of a list, and loads slow ones."""

import importlib.util
import pkgutil
import sys
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from types import ModuleType
from typing import Any


@cache
def modules_in(package: str) -> list[ModuleType]:
    """Import the package's modules, in the order of their names."""
    found = pkgutil.iter_modules(import_module(package).__path__, f"{package}.")
    return [import_module(module.name) for module in found]


def class_without_its_package(package: str, module: str, name: str) -> Any:
    """Load a class from one module of a slow package, or from the package if the module is gone."""
    whole = importlib.util.find_spec(package)
    folders = list(whole.submodule_search_locations or ()) if whole else []
    spec = PathFinder.find_spec(f"{package}.{module}", folders)
    if package in sys.modules or not (spec and spec.loader):
        return getattr(import_module(package), name)
    spec.loader.exec_module(loaded := importlib.util.module_from_spec(spec))
    return getattr(loaded, name)
