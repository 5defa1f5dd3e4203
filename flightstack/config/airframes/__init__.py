"""The shipped airframe files."""
