"""From a recipe to an environment."""

import os

from gymnasium.envs.registration import EnvSpec

from simgen.loop.course import Course
from simgen.loop.env import DriveEnv
from simgen.loop.scenes import chosen, drivable
from simgen.pipeline.job import check_scenes, prepare
from simgen.recipe.loading import load_recipe, naming_lines
from simgen.recipe.schema import Recipe


def make_env(recipe: Recipe | str | os.PathLike[str], scene: str | None = None) -> DriveEnv:
    """A Gymnasium environment in one scene of a recipe, a recipe file or a shipped recipe.

    `scene` is any of the sources'. Default: the first of `drive.scenes`, or else of the sources.
    """
    recipe = recipe if isinstance(recipe, Recipe) else load_recipe(recipe)
    job = prepare(recipe, None, writes=False)
    selections = chosen(recipe, job.selections, [scene] if scene else recipe.drive.scenes)
    with naming_lines(recipe):
        check_scenes(selections[:1])
        env = DriveEnv(Course(recipe, job.simulation, drivable(recipe, selections)[0]))
    arguments = {"recipe": recipe, "scene": scene}
    env.spec = EnvSpec("simgen/Drive-v0", "simgen:make_env", kwargs=arguments)
    return env
