"""Forcing and initial fields, from constants, functions and files."""
