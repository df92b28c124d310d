"""The predictors of a layer's optical depth, in the manner of the ATOVS specification's Appendix C.

Each is a product of powers: of the secant, and of temperature, amount and overlying amount relative to the reference
profile. So its derivative by the logarithm of a variable is itself times that variable's exponent.
"""

import numpy as np

from l2db.retrieval.forward.layout import ABSORBERS, HUMIDITY, OZONE, TEMPERATURE

OF_SECANT, OF_TEMPERATURE, OF_AMOUNT, OF_OVERLYING = range(4)

# For the mixed gases the overlying amount is the temperature overhead.
_BY_ABSORBER: dict[int, list[tuple[float, ...]]] = {
    TEMPERATURE: [
        (1, 0, 0, 0), (1, 2, 0, 0), (1, -2, 0, 0), (1, 5, 0, 0), (2, 0, 0, 0),
        (0.3, 0, 0, 0), (0.3, 2, 0, 0), (1, 0, 0, 2), (0.3, 0, 0, 2),
    ],
    HUMIDITY: [
        (1, 0, 1, 0), (1, -3, 1, 0), (1, 4, 1, 0), (1, -2, 2, 0), (1, -7, 2, 0), (2, 0, 2, 0),
        (0.5, 0, 0.5, 0), (0.5, 4, 0.5, 0), (0.5, 0, 1, -0.5), (0.5, 4, 1, -0.5), (0.75, 0, 1, -0.25),
        (1.5, 0, 1, 0.5), (1, 0, 0, 1),
    ],
    OZONE: [(1, 0, 1, 0), (1, 3, 1, 0), (0.5, 0, 1, -0.5), (0.5, 3, 1, -0.5), (0.5, 0, 0.5, 0), (0.75, 0, 1, -0.25)],
}  # fmt: skip

ABSORBER = np.array([gas for gas, rows in _BY_ABSORBER.items() for _ in rows])  # of each predictor
EXPONENTS = np.array([row for rows in _BY_ABSORBER.values() for row in rows])  # (predictor, 4)
FIRST_PREDICTOR = np.searchsorted(ABSORBER, np.arange(ABSORBERS + 1))  # of each absorber, and then the end
