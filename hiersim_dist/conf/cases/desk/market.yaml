# A rates and FX desk's market. The names and levels are made up.
valuation_date: 2026-12-18
reference_currency: EUR
currencies:
  EUR:
    curve: eur-curve.csv
    rate: {reversion: 0.04, vol: 0.0085}
  USD:
    curve: {3M: 3.85%, 1Y: 3.6%, 2Y: 3.5%, 5Y: 3.6%, 10Y: 3.85%, 20Y: 4.1%}
    rate: {reversion: 0.05, vol: 0.0095}
    fx: {spot: 0.86, vol: 0.08}
  GBP:
    discount_factors: {1Y: 0.9632, 2Y: 0.9296, 5Y: 0.8290, 10Y: 0.6670, 20Y: 0.4107}
    rate: {reversion: 0.05, vol: 0.009}
    fx: {spot: 1.15, vol: 0.065}
bank:
  spread: 70bp
clients:
  Alder Utilities:
    cds: {1Y: 45bp, 3Y: 65bp, 5Y: 85bp, 10Y: 115bp}
    intensity: {initial: 0.005, reversion: 0.3, mean: 0.007, vol: 0.05}
    recovery: 0.4
  Birch Airways:
    cds: {1Y: 160bp, 3Y: 220bp, 5Y: 270bp, 10Y: 310bp}
    intensity: {initial: 0.02, reversion: 0.3, mean: 0.03, vol: 0.11}
    recovery: 0.3
  Cedar Pension Fund: {hazard: 0.004, recovery: 0.5}
  Damson Bank: {cds: {1Y: 35bp, 5Y: 70bp, 10Y: 95bp}, recovery: 0.4}
  Elm Property: {hazard: {2Y: 0.018, 10Y: 0.03}, recovery: 0.45}
netting_sets:
  Cedar-CSA: {client: Cedar Pension Fund, threshold: 1000000, own_threshold: 1000000, margin_period: 14D}
  Damson-CSA: {client: Damson Bank, threshold: 0, own_threshold: 0, margin_period: 10D}
correlations:
  - [rate.EUR, rate.USD, 0.6]
  - [rate.EUR, rate.GBP, 0.65]
  - [rate.USD, rate.GBP, 0.6]
  - [fx.USD, fx.GBP, 0.4]
  - [rate.USD, fx.USD, 0.2]
  - [fx.USD, intensity.Birch Airways, 0.3]
