# One client and one foreign currency, at the levels of the paper's case.
reference_currency: EUR
currencies:
  EUR:
    rate: {initial: 0.01, reversion: 0.45, mean: 0.03, vol: 0.002}
  USD:
    rate: {initial: 0.01, reversion: 0.41, mean: 0.03, vol: 0.0027}
    fx: {spot: 1.0, vol: 0.25}
clients:
  Writer:
    intensity: {initial: 0.01, reversion: 0.47, mean: 0.01, vol: 0.007}
    recovery: 0.0
