"""Principal eigenvalues and eigenvectors, of matrices and of integral operators."""
