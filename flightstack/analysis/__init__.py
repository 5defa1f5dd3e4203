"""Answers from a flight log: figures, findings, pictures and fitted parameters."""
