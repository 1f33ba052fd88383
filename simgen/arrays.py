"""Short names for array types. Shapes are stated where the arrays are declared."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

# NumPy's stubs lose the precision in mixed arithmetic, so these name the kind of number alone.
Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Array = NDArray[Any]
