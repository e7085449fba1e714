"""SciPy's new distributions do not survive ``deepcopy`` and ``pickle``. This mends that.

It works on their classes, since a law may lie deep inside a mixture or a user's own object. What
it pickles needs only SciPy to be read.
"""

import copyreg
from typing import Any

from scipy import stats


def mend_scipy() -> None:
    if not hasattr(stats, "Normal"):
        return
    for kind in (stats.Normal, type(stats.Normal())):
        copyreg.pickle(kind, _reduced_normal)
    # A class gets the attributes for its parameters when it is first called, and unpickling does
    # not call it. So one law of each class that reads its own is made here.
    stats.order_statistic(stats.truncate(2 * stats.Normal(mu=0, sigma=1), 0, 1), r=1, n=2)


def _reduced_normal(law: Any) -> tuple[Any, ...]:
    """``Normal.__new__`` makes a standard normal if it gets no arguments, so it is passed over.

    A law that went wrong in that way still has its parameters, and its copy is right again.
    """
    kind = stats.Normal if getattr(law, "_original_parameters", None) else type(law)
    return object.__new__, (kind,), vars(law) | {"_method_cache": {}}
