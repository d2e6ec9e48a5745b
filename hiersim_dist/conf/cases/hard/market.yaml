# A stress case: high rate vols, slow reversion, volatile intensities and wrong-way risk. Synthetic.
reference_currency: EUR
currencies:
  EUR:
    rate: {initial: 0.02, reversion: 0.03, mean: 0.03, vol: 0.012}
  USD:
    rate: {initial: 0.04, reversion: 0.05, mean: 0.035, vol: 0.02}
    fx: {spot: 0.9, vol: 0.12}
  GBP:
    rate: {initial: 0.035, reversion: 0.04, mean: 0.035, vol: 0.016}
    fx: {spot: 1.15, vol: 0.1}
  JPY:
    rate: {initial: 0.005, reversion: 0.02, mean: 0.015, vol: 0.01}
    fx: {spot: 0.006, vol: 0.15}
bank:
  spread: {initial: 0.01, reversion: 0.4, mean: 0.012, vol: 0.08}
clients:
  H1: {intensity: {initial: 0.02, reversion: 0.3, mean: 0.03, vol: 0.15}, recovery: 0.4}
  H2: {intensity: {initial: 0.04, reversion: 0.2, mean: 0.04, vol: 0.2}, recovery: 0.4}
  H3: {intensity: {initial: 0.08, reversion: 0.4, mean: 0.06, vol: 0.3}, recovery: 0.4}
  H4: {intensity: {initial: 0.03, reversion: 0.5, mean: 0.05, vol: 0.25}, recovery: 0.4}
  H5: {intensity: {initial: 0.06, reversion: 0.15, mean: 0.05, vol: 0.15}, recovery: 0.4}
  H6: {intensity: {initial: 0.05, reversion: 0.3, mean: 0.08, vol: 0.2}, recovery: 0.4}
correlations:
  - [rate.EUR, rate.USD, 0.4]
  - [rate.EUR, rate.GBP, 0.3]
  - [rate.USD, fx.USD, -0.2]
  - [fx.USD, fx.GBP, 0.3]
  - [rate.EUR, intensity.H1, 0.5]
  - [rate.USD, intensity.H2, 0.5]
  - [rate.GBP, intensity.H3, 0.5]
  - [rate.JPY, intensity.H4, 0.5]
  - [fx.GBP, intensity.H5, 0.5]
  - [fx.USD, intensity.H6, 0.5]
