"""Type aliases. Importing them loads nothing but numpy."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A document that leaves the program: JSON for a command or the browser, or a template's data.
JsonObject: TypeAlias = dict[str, Any]
