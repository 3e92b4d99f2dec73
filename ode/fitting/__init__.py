"""Fitting a scenario's ODE to reports."""
