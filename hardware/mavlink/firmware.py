"""The versions of PX4 whose parameters and messages are known."""

Version = tuple[int, int]

OLDEST, NEWEST = (1, 14), (1, 17)


def version_name(version: tuple[int, ...]) -> str:
    return "v" + ".".join(map(str, version))
