"""Units and axes that files may have in place of ours."""

import numpy as np

from simgen.arrays import Floats

METRES_PER = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
UNIT_NAMES = {
    "m": "metres",
    "cm": "centimetres",
    "mm": "millimetres",
    "km": "kilometres",
    "ft": "feet",
    "in": "inches",
}


def flu_from(axes: str) -> Floats:
    """(4, 4) from a frame whose x, y and z point these ways, as `rdf`: right, down, forward.

    It mirrors if that frame is left-handed.
    """
    matrix = np.diag([0.0, 0.0, 0.0, 1.0])
    for column, letter in enumerate(axes):
        backwards, row = divmod("flubrd".index(letter), 3)
        matrix[row, column] = -1.0 if backwards else 1.0
    return matrix
