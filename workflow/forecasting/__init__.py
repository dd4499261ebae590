"""Forecasts from a fitted run, and their scores."""
