# A market as a desk has it: quotes, and no vols of the model's. The names and levels are made up.
valuation_date: 2026-12-18
reference_currency: EUR
currencies:
  EUR:
    swaps: {3M: 1.95%, 6M: 1.98%, 1Y: 2.05%, 2Y: 2.15%, 3Y: 2.25%, 5Y: 2.4%, 7Y: 2.53%, 10Y: 2.7%, 15Y: 2.85%}
    rate:
      reversion: 0.03
      swaptions: [[1Y, 9Y, 68bp], [2Y, 8Y, 71bp], [3Y, 7Y, 73bp], [5Y, 5Y, 74bp], [7Y, 3Y, 74bp], [9Y, 1Y, 73bp]]
  USD:
    swaps: {3M: 3.8%, 6M: 3.7%, 1Y: 3.55%, 2Y: 3.45%, 3Y: 3.47%, 5Y: 3.58%, 7Y: 3.7%, 10Y: 3.85%, 15Y: 4.05%}
    rate:
      reversion: 0.05
      swaptions: [[1Y, 9Y, 86bp], [2Y, 8Y, 87bp], [3Y, 7Y, 88bp], [5Y, 5Y, 88bp], [7Y, 3Y, 87bp], [9Y, 1Y, 86bp]]
    fx: {spot: 0.86, spot_days: 2, implied_vols: {6M: 7.2%, 1Y: 7.5%, 2Y: 7.8%, 5Y: 8.4%, 10Y: 9.5%}}
  GBP:
    swaps: {6M: 3.7%, 1Y: 3.62%, 2Y: 3.58%, 5Y: 3.72%, 10Y: 4.05%, 15Y: 4.3%}
    rate:
      reversion: 0.05
      swaptions: [[1Y, 9Y, 78bp], [3Y, 7Y, 80bp], [5Y, 5Y, 81bp], [9Y, 1Y, 80bp]]
    fx: {spot: 1.15, spot_days: 2, implied_vols: {1Y: 5.8%, 2Y: 6.2%, 5Y: 7%, 10Y: 8.2%}}
indices:
  EUR-EURIBOR-3M: {swaps: {1Y: 2.2%, 2Y: 2.3%, 5Y: 2.55%, 10Y: 2.84%, 15Y: 2.97%}}
  EUR-EURIBOR-6M: {swaps: {1Y: 2.32%, 2Y: 2.42%, 5Y: 2.66%, 10Y: 2.92%, 15Y: 3.03%}}
fixings: fixings.csv
bank: {spread: 70bp, cds: {1Y: 40bp, 5Y: 70bp, 10Y: 90bp}, recovery: 0.4}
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
  Cedar-CSA: {client: Cedar Pension Fund, threshold: 1000000, margin_period: 14D}
  Damson-CSA: {client: Damson Bank, threshold: 0, minimum_transfer: 500000, balance: 250000, margin_period: 10D}
correlations:
  - [rate.EUR, rate.USD, 0.6]
  - [rate.EUR, rate.GBP, 0.65]
  - [rate.USD, rate.GBP, 0.6]
  - [fx.USD, fx.GBP, 0.4]
  - [rate.USD, fx.USD, 0.2]
  - [fx.USD, intensity.Birch Airways, 0.3]
