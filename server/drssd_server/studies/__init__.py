"""Sweep, backtest and calibrate: coordinators that hand out solves and add up what comes back."""
