reference_currency: EUR
currencies:
  EUR:
    rate: {initial: 0.02, reversion: 0.2, mean: 0.03, vol: 0.01}
  USD:
    rate: {initial: 0.04, reversion: 0.1, mean: 0.03, vol: 0.015}
    fx: {spot: 0.9, vol: 0.15}
bank:
  intensity: {initial: 0.03, reversion: 0.4, mean: 0.04, vol: 0.1}
  recovery: 0.3
  spread: {initial: 0.01, reversion: 0.5, mean: 0.02, vol: 0.05}
clients:
  A: {intensity: {initial: 0.05, reversion: 0.5, mean: 0.06, vol: 0.1}, recovery: 0.4}
  B: {intensity: {initial: 0.1, reversion: 0.3, mean: 0.08, vol: 0.15}, recovery: 0.25}
  Idle: {hazard: 0.02, recovery: 0.4}
correlations:
  - [rate.USD, fx.USD, -0.4]
  - [rate.EUR, intensity.A, 0.3]
netting_sets:
  A: {client: A, threshold: 2000, margin_period: 10D}
