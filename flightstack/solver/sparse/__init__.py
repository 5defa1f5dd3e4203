"""The back end for any sparsity, in NumPy, on MUMPS or LAPACK."""
