"""Laws and their algebra, chains and processes: Λ with its domain, twisting and sampling."""

# Loaded with the package, so that laws work alike whichever module is imported first.
from lda.models import catalogue as catalogue
