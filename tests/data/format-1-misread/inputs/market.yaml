valuation_date: 2026-12-18
reference_currency: EUR
currencies:
  EUR: {curve: 0.02, rate: {reversion: 0.05, vol: 0.009}}
  USD: {curve: 0.04, rate: {reversion: 0.05, vol: 0.009}, fx: {spot: 0.86, vol: 0.08}}
clients:
  A: {hazard: 0.05, recovery: 0.4}
netting_sets: sets.csv
