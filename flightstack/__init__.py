"""A flight stack for aerobatic quadrotors."""
