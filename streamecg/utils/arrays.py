"""The array type of annotations, apart so that using it loads nothing but numpy."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
