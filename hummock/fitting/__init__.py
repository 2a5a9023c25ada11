"""Fitting the constants and the fields of a case to its observations."""
