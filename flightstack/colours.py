"""The colour of each thing, in every picture and window.

They are Okabe and Ito's, which colour-blind readers can tell apart.
"""

AXIS_COLOURS = ("#d55e00", "#009e73", "#0072b2")  # x red, y green, z blue
FLOWN, REFERENCE, HORIZON = "#222222", "#888888", "#cc79a7"
OBSTACLE, GATE, BODY = "#888888", "#e69f00", "#56b4e9"


def rgb(colour: str) -> tuple[float, float, float]:
    """Red, green and blue of "#rrggbb", from 0 to 1."""
    red, green, blue = bytes.fromhex(colour[1:])
    return red / 255.0, green / 255.0, blue / 255.0
