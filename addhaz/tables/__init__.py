"""Tables of results for papers."""

from ._compare import compare
from ._comparison import Comparison
from ._rates import rates

__all__ = ["Comparison", "compare", "rates"]
