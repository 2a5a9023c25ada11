"""The derivatives of one number of a run: what they are of, what they are by, and the way back."""
