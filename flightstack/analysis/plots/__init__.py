"""The matplotlib figures of the overview and the report."""
