"""The shipped mission files."""
