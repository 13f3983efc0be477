def mutated(datagram, random):
    """Noise, or the datagram cut, grown or with some bytes changed, most often near its start."""
    kind, changed = random.integers(5), bytearray(datagram)
    if kind == 0:
        return random.bytes(int(random.integers(1, 300)))
    if kind == 1:
        return datagram[: random.integers(1, len(datagram))]
    if kind == 2:
        return datagram + random.bytes(int(random.integers(1, 40)))
    for at in random.integers(
        min(len(changed), 48) if kind == 3 else len(changed), size=random.integers(1, 5)
    ):
        changed[at] = random.choice([0, 255, random.integers(256)])
    return bytes(changed)
