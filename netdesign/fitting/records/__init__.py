"""The field period by period, as the stations' records show it."""
