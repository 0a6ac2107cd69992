"""The replica calculation for any model: its averages, equations and series."""
