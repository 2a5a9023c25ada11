"""The mathematics of the model, in UFL.

Sign convention: every term is written as it stands in the residual R(v; φ) = 0, so a force
that pushes the ice along φ enters with a minus sign.
"""
