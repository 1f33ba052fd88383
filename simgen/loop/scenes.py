"""Choosing the scenes to drive in."""

from collections.abc import Sequence

from simgen.errors import SimgenError, listing
from simgen.log.level import level_path
from simgen.log.poses import Trajectory, invert
from simgen.progress import logger
from simgen.recipe.loading import DEMO
from simgen.recipe.schema import Recipe
from simgen.scenario.roads import Route
from simgen.sources.selection import Selection, select

SHORTEST_M = 25.0


def chosen(
    recipe: Recipe, selections: list[Selection], names: Sequence[str] | None
) -> list[Selection]:
    """The selected scenes of these names. Those that are not come from the first source."""
    if names is None:
        return selections
    known = {selection.listed.name: selection for selection in reversed(selections)}

    def named(name: str) -> Selection:
        wanted = recipe.sources[0].model_copy(update={"scenes": (name,)})
        return known.get(name) or select(wanted)[0]

    return list({s.listed.name: s for s in map(named, names)}.values())


def moving(selections: Sequence[Selection]) -> list[Selection]:
    """Those in which the vehicle goes far enough to learn from, or to follow."""
    short = {s: length_m for s in selections if (length_m := _length_m(s)) < SHORTEST_M}
    names = listing(f"{s.listed.name} ({length_m:.0f} m)" for s, length_m in short.items())
    cause = f"the vehicle hardly moves in {names}, and a route needs {SHORTEST_M:.0f} m"
    if len(short) == len(selections):
        raise SimgenError(f"{selections[0].dataset.path}: {cause}. Choose other scenes or frames.")
    if short:
        logger.warning("%s: %s. Going on without.", next(iter(short)).dataset.path, cause)
    return [selection for selection in selections if selection not in short]


def drivable(recipe: Recipe, selections: Sequence[Selection]) -> list[Selection]:
    """Those that can be a course, once the recipe is known to suit them."""
    selections = moving(selections)
    starts_m = [entry.track[0].along_m for entry in recipe.objects.insert if entry.track]
    for selection in selections:
        where = f"{selection.dataset.path}: {selection.listed.name}"
        if recipe.drive.world == "exact" and selection.dataset.format != DEMO:
            raise SimgenError(
                f"{where} is known only by its scans, so it has no exact world. "
                "Set `drive.world: fitted`."
            )
        if max(starts_m, default=0) > (length_m := _length_m(selection)):
            raise SimgenError(
                f"{where} is {length_m:.0f} m long, but a `track` starts {max(starts_m):g} m along "
                "it. Lower its `along_m`, or choose a longer scene."
            )
    return selections


def _length_m(selection: Selection) -> float:
    log, path = selection.log, level_path(selection.log)
    return Route.of(Trajectory(path.times_s, path.poses @ invert(log.rig.ego_from_lidar))).length_m
