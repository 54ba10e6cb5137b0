from collections.abc import Callable, Iterable
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Variables = dict[str, NDArray[Any]]
# From (n, dim) points, and whether gradients are wanted, to n rows: a value, and then any gradient.
Evaluate = Callable[[Array, bool], Array]


class Pool(Protocol):
    """Such as `multiprocessing.Pool`, an `Executor`, or a pool of schwimmbad's."""

    def map(self, function: Any, items: Any, /) -> Iterable[Any]: ...
