"""Motion-capture feeds."""
