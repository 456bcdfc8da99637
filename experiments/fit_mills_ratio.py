"""Print the rational approximations in `jaxunimodal/distributions/special.py`.

The target is r(x) = phi(x) / Phi(-x) - x on x >= 0, fitted as A(x) / B(x) with B one degree
above A, so that r(x) ~ 1 / x holds exactly in the limit. The fit is linearised least squares on
the relative error, reweighted toward minimax (Lawson's method).
"""

import mpmath as mp

mp.mp.dps = 60


def excess(x: mp.mpf) -> mp.mpf:
    return mp.npdf(x) / mp.ncdf(-x) - x


def horner(ascending: list[mp.mpf], x: mp.mpf) -> mp.mpf:
    return mp.fsum(value * x**k for k, value in enumerate(ascending))


def fit(degree: int, points: int = 160) -> tuple[list[float], list[float], float]:
    nodes = [(1 - mp.cos(mp.pi * k / points)) / 2 for k in range(points)]
    xs = [4 * t / (1 - t) for t in nodes]
    rs = [excess(x) for x in xs]
    lawson = [mp.mpf(1)] * points
    below = [(1 + x) ** degree for x in xs]
    for _ in range(25):
        rows, right = [], []
        for x, r, weight, b in zip(xs, rs, lawson, below, strict=True):
            s = mp.sqrt(weight) / (r * b)
            rows.append(
                [s * x**k for k in range(degree - 1)] + [-s * r * x**k for k in range(degree)]
            )
            right.append(s * (r * x**degree - x ** (degree - 1)))
        design = mp.matrix(rows)
        solution = list(mp.lu_solve(design.T * design, design.T * mp.matrix(right)))
        top, bottom = [*solution[: degree - 1], 1], [*solution[degree - 1 :], 1]
        below = [horner(bottom, x) for x in xs]
        errors = [abs(horner(top, x) / b / r - 1) for x, b, r in zip(xs, below, rs, strict=True)]
        lawson = [w * mp.sqrt(e / max(errors)) for w, e in zip(lawson, errors, strict=True)]
    return [float(v) for v in top], [float(v) for v in bottom], float(max(errors))


if __name__ == "__main__":
    for degree in (5, 10):
        top, bottom, error = fit(degree)
        print(f"degree {degree}: relative error {error:.1e}\nA = {top}\nB = {bottom}")
