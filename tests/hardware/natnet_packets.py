"""NatNet packets of any version, written field by field, with something in every section."""

from struct import pack

VERSIONS = [(2, minor) for minor in range(5, 12)] + [(3, 0), (3, 1)] + [(4, n) for n in range(6)]
FREQUENCY = 10_000_000  # Hz
PIPELINE = 0.008  # s, from exposure to transmission


def packet(kind, payload):
    return pack("<HH", kind, len(payload)) + payload


def server_info(version, data_port=0, multicast=False, group=bytes(4)):
    about = b"Motive".ljust(256, b"\0") + bytes([3, 0, 0, 0, *version, 0, 0])
    details = pack("<QH?", FREQUENCY, data_port, multicast) + group
    return packet(1, about + (details if version >= (3, 0) else b""))


def descriptions(version, names):
    """The bodies come last, so that a miscounted byte anywhere loses them."""
    bone = _body_description(version, 99, "hip")
    items = [(0, b"all\0" + pack("<i", 2) + b"a\0b\0"), (2, b"actor\0" + pack("<ii", 5, 1) + bone)]
    channels = pack("<i", 2) + b"Fx\0Fy\0"
    if version >= (2, 9):
        numbers = _floats(2 + 3 + 144 + 12) + pack("<ii", 2, 1)
        items.append((3, pack("<i", 1) + b"serial\0" + numbers + channels))
    if version >= (3, 0):
        items.append((4, pack("<i", 1) + b"daq\0serial\0" + pack("<ii", 1, 0) + channels))
    if version >= (4, 0):
        items.append((5, b"camera\0" + _floats(7)))
    if version >= (4, 1):
        items += [(kind, _floats(kind)) for kind in range(6, 10 if version >= (4, 5) else 7)]
    items += [(1, _body_description(version, *each)) for each in names.items()]
    return packet(5, pack("<i", len(items)) + b"".join(_sized(version, *each) for each in items))


def frame(version, bodies, sent, *, flags=0, unknown_sections=0, precision_stamp=True):
    """Each body is its id, position, xyzw and whether it is tracked. `sent` is in seconds."""
    marker = pack("<i4f", 1, 1, 2, 3, 0.01) + bytes(2 * (version >= (2, 6)) + 4 * (version[0] >= 3))
    analog = pack("<iii2f", 1, 1, 2, 0.5, 0.25)
    sections = [
        (1, b"all\0" + pack("<i", 2) + _floats(6)),
        (1, _floats(3)),
        (len(bodies), b"".join(_body(version, *each) for each in bodies)),
        (1, pack("<ii", 5, 1) + _body(version, 99, (1, 1, 1), (0, 0, 0, 1), True)),
        *[(1, pack("<iii", 6, 0, 0))] * (version >= (4, 1)),  # assets
        (1, marker),
        *[(1, analog)] * ((version >= (2, 9)) + (version >= (2, 11))),  # force plates, devices
        *[(1, _floats(9)), (0, b"")] * (version >= (4, 5)),  # IMUs, GPIO
        *[(3, _floats(5))] * unknown_sections,
    ]
    suffix = (pack("<f", 0.004) if version < (3, 0) else b"") + pack("<II", 11, 12)
    if version >= (2, 6):
        suffix += pack("<d" if version >= (2, 7) else "<f", sent - PIPELINE)
    if version >= (3, 0):
        suffix += pack("<3Q", *(round(FREQUENCY * (sent - age)) for age in (PIPELINE, 1e-5, 0)))
    if version >= (4, 1) and precision_stamp:
        suffix += pack("<II", 13, 14)
    if version >= (2, 6):
        suffix += pack("<h", flags)
    middle = b"".join(_sized(version, *each) for each in sections)
    return packet(7, pack("<i", 42) + middle + suffix + bytes(4))


def _floats(count):
    return pack(f"<{count}f", *[0.3] * count)


def _sized(version, first, data):
    return pack("<i", first) + (pack("<i", len(data)) if version >= (4, 1) else b"") + data


def _body(version, identifier, position, xyzw, tracked):
    markers = pack("<i", 2) + _floats(6) + pack("<ii", 1, 2) + _floats(2)
    return (
        pack("<i7f", identifier, *position, *xyzw)
        + (markers if version < (3, 0) else b"")
        + pack("<f", 2e-4)
        + (pack("<h", tracked) if version >= (2, 6) else b"")
    )


def _body_description(version, identifier, name):
    return (
        name.encode()
        + pack("<xii", identifier, -1)
        + _floats(7 if version >= (4, 2) else 3)
        + (pack("<i", 2) + _floats(6) + bytes(8) if version >= (3, 0) else b"")
        + (b"one\0two\0" if version >= (4, 0) else b"")
    )
