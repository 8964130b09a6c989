"""Large-deviations analysis: derive, check and validate samplers for rare events.

>>> import lda
>>> problem = lda.SampleMean(lda.Normal(1, 1), "x <= 0.75 or x >= 1.2")
>>> lda.analyze(problem).recommended
'mixture'
"""

import importlib
from typing import TYPE_CHECKING

from lda.version import __version__ as __version__

if TYPE_CHECKING:
    from lda.api import *  # noqa: F403
else:
    # The names load on first use, so that the command can start without SymPy.

    def __getattr__(name):
        api = importlib.import_module("lda.api") if name == "__all__" or name[0] != "_" else None
        if api is None or name not in ("__all__", *api.__all__):
            raise AttributeError(f"module 'lda' has no attribute {name!r}")
        globals()[name] = getattr(api, name)
        return globals()[name]

    def __dir__():
        return [*importlib.import_module("lda.api").__all__, "__version__"]
