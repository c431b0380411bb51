"""Forecasts of periods that were held out, scored against what happened. `inlapy.backtest` runs them."""
