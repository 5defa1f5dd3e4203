"""Matrix Lie groups: numeric operations, and their symbolic twins for the solver."""
