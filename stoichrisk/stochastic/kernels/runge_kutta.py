"""One trial step of an ODE solver, with its error estimate, for every lane at once.

A stepper is given ``derivatives(increments, elapsed)`` and the derivatives at the start. It returns
the increments after ``dt``, their errors, and the derivatives there. Only the first ``size``
components affect the derivatives; the others are plain integrals.
"""

from collections.abc import Callable, Sequence

from stoichrisk.compiler.lanes import Value

Vector = list[Value]
Derivatives = Callable[[Vector, Value], Vector]
Trial = tuple[Vector, Vector, Vector]


def _blend(scale: Value | float, weights: Sequence[float], vectors: Sequence[Vector]) -> Vector:
    factors = [scale * weight for weight in weights]
    blended = []
    for parts in zip(*vectors, strict=True):
        terms = [part * factor for part, factor in zip(parts, factors, strict=True)]
        blended.append(sum(terms[1:], terms[0]))
    return blended


def explicit(derivatives: Derivatives, first: Vector, dt: Value, *, careful: bool) -> Trial:
    """Ralston's third-order method, checked against the midpoint rule.

    The derivatives at the end are extrapolated. If ``careful`` they are evaluated, and the check
    then also sees a jump in the last quarter of the step, by the weights of Bogacki and Shampine
    (1989).
    """
    second = derivatives(_blend(dt, [1 / 2], [first]), dt * 0.5)
    third = derivatives(_blend(dt, [3 / 4], [second]), dt * 0.75)
    increments = _blend(dt, [2 / 9, 1 / 3, 4 / 9], [first, second, third])
    # The midpoint rule errs several times more than the method whose result is kept.
    errors = _blend(dt * (1 / 6), [2 / 9, -2 / 3, 4 / 9], [first, second, third])
    if not careful:
        return increments, errors, _blend(1.0, [-1.0, 2.0], [second, third])
    last = derivatives(increments, dt)
    more = _blend(dt, [-5 / 72, 1 / 12, 1 / 9, -1 / 8], [first, second, third, last])
    return increments, [abs(a) + abs(b) for a, b in zip(errors, more, strict=True)], last


def implicit(
    derivatives: Derivatives, first: Vector, dt: Value, differences: Vector, timed: bool
) -> Trial:
    """Rodas3 (Sandu et al. 1997): L-stable and third order, with a difference Jacobian.

    ``differences`` are the differences to use, one for each component that affects the derivatives.
    """
    size, zero = len(differences), dt * 0.0
    columns = []
    for index, difference in enumerate(differences):
        moved = derivatives([difference if i == index else zero for i in range(len(first))], zero)
        columns.append(_blend(1.0 / difference, [1.0, -1.0], [moved, first]))
    trend = [zero] * len(first)
    if timed:
        later = derivatives([zero] * len(first), zero + 1e-7)
        trend = _blend(1e7, [1.0, -1.0], [later, first])

    inverse = 1.0 / dt
    matrix = [[(i == j) * 2.0 * inverse - columns[j][i] for j in range(size)] for i in range(size)]
    for k in range(size):  # LU in place, with the reciprocal of each pivot on the diagonal
        matrix[k][k] = 1.0 / matrix[k][k]
        for i in range(k + 1, size):
            matrix[i][k] = matrix[i][k] * matrix[k][k]
            for j in range(k + 1, size):
                matrix[i][j] = matrix[i][j] - matrix[i][k] * matrix[k][j]

    def solve(*parts: Vector) -> Vector:
        x = _blend(1.0, [1.0] * len(parts), parts)
        for i in range(size):
            x[i] = x[i] - sum(matrix[i][j] * x[j] for j in range(i))
        for i in reversed(range(size)):
            x[i] = (x[i] - sum(matrix[i][j] * x[j] for j in range(i + 1, size))) * matrix[i][i]
        for i in range(size, len(x)):
            x[i] = (x[i] + sum(columns[j][i] * x[j] for j in range(size))) * (dt * 0.5)
        return x

    k1 = solve(first, _blend(dt, [0.5], [trend]))
    k2 = solve(first, _blend(dt, [1.5], [trend]), _blend(inverse, [4.0], [k1]))
    k3 = solve(derivatives(_blend(1.0, [2.0], [k1]), dt), _blend(inverse, [1.0, -1.0], [k1, k2]))
    nearly = _blend(1.0, [2.0, 1.0], [k1, k3])
    k4 = solve(derivatives(nearly, dt), _blend(inverse, [1.0, -1.0, -8 / 3], [k1, k2, k3]))
    increments = _blend(1.0, [1.0, 1.0], [nearly, k4])
    return increments, k4, derivatives(increments, dt)
