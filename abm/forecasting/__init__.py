"""Forecasts from a fit, and how well they would have done."""
