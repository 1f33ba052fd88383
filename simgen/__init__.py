"""Labelled LiDAR datasets from real driving logs.

The names in `__all__` are the public interface, with the modules that the manual names for
plug-ins. Everything else is private, and may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from simgen.api import open_log, run, write_log
    from simgen.errors import SimgenError
    from simgen.log.log import Log
    from simgen.loop.make import make_env
    from simgen.recipe.loading import load_recipe
    from simgen.recipe.schema import Recipe
    from simgen.world.protocol import World

__all__ = [
    "Log",
    "Recipe",
    "SimgenError",
    "World",
    "load_recipe",
    "make_env",
    "open_log",
    "run",
    "write_log",
]

_HOMES = {
    "Log": "log.log",
    "Recipe": "recipe.schema",
    "SimgenError": "errors",
    "World": "world.protocol",
    "load_recipe": "recipe.loading",
    "make_env": "loop.make",
}


def __getattr__(name: str) -> object:
    """Import on first use, so that the command line starts at once."""
    if name not in __all__:
        raise AttributeError(f"module 'simgen' has no attribute '{name}'")
    return getattr(import_module(f"simgen.{_HOMES.get(name, 'api')}"), name)
