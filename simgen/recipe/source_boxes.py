"""A source's keys that say how its boxes are to be read."""

from simgen.recipe.section import Section


class BoxKeys(Section):
    pass
