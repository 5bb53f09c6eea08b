"""VaR and ES of a `DiagonalForm` without simulation.

Each method is a pure function ``(form, confidence) -> (VaR, ES)``. The caller has checked that
the coefficients are finite and that the confidence lies strictly between 0 and 1.
"""
