"""Subcycles of real time, for laws with memory."""
