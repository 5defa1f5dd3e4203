"""The compiled back end for stage-wise problems: a Riccati recursion in generated C."""
