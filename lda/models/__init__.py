"""Laws and their algebra, chains and processes: Λ with its domain, twisting and sampling."""

import importlib
import pkgutil

# A model enters the catalogue by being defined, so a new one needs no edit here.
for _module in pkgutil.walk_packages(__path__, f"{__name__}."):
    importlib.import_module(_module.name)
