"""Made-up luminaires, written as IES and EULUMDAT files."""

import numpy as np


def lopsided(planes, gammas):
    """(planes, gammas) candela, with no symmetry."""
    c, g = np.radians(planes)[:, None], np.radians(gammas)
    return (200 + np.sin(g) * (90 * np.cos(c) + 50 * np.sin(c))) * (1.2 + np.cos(g))


def ies(horizontal, vertical, candela, kind=1, factors=(1, 1, 1), tilt="NONE", year=2002):
    def row(values):
        return " ".join(f"{value:.6g}" for value in values)

    head = f"1 -1 {factors[0]} {len(vertical)} {len(horizontal)} {kind} 2 0 0 0"
    lines = f"IESNA:LM-63-{year}", "[TEST] made up", f"TILT={tilt}", head, row([*factors[1:], 10.5])
    return "\n".join([*lines, row(vertical), row(horizontal), *map(row, candela)]) + "\n"


def eulumdat(symmetry, lumens=2000):
    planes, gammas = np.arange(0, 360, 15), np.arange(0, 181, 10)
    stored = planes[[range(24), [0], range(13), np.arange(18, 31) % 24, range(7)][symmetry]]
    head = ["Maker", 1, symmetry, 24, 15, 19, 10, "r", "name", "n", "a.ldt", "date", *[10] * 9]
    head += [100, 100, 1, 0, 1, 1, "LED", lumens, 4000, 80, 20.5, *[0.5] * 10]
    values = lopsided(stored, gammas).ravel().round(2)
    return "".join(f"{value}\n" for value in (*head, *planes, *gammas, *values))
