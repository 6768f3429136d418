"""Tables of results for papers."""

from ._compare import compare
from ._comparison import Comparison

__all__ = ["Comparison", "compare"]
