"""A source's keys that overrule what is measured of its LiDAR's mounting."""

from simgen.recipe.section import Section


class MountKeys(Section):
    pass
