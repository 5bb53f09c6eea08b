"""VaR and ES of normal approximations to the loss."""

import math

import numpy as np
from scipy.special import ndtri

from hpvar._compute.forms import DiagonalForm
from hpvar._risk.methods.analytic.cgf import CGF


def delta_normal(form: DiagonalForm, confidence: float) -> tuple[float, float]:
    """Return VaR and ES of the loss without its quadratic terms."""
    linear = DiagonalForm(form.constant, form.linear, np.zeros_like(form.quadratic))
    return moment_normal(linear, confidence)


def moment_normal(form: DiagonalForm, confidence: float) -> tuple[float, float]:
    """Return VaR and ES of the normal distribution with the mean and variance of the loss."""
    mean, deviation = moments(form)
    var, es = standard_normal(confidence)
    return mean + deviation * var, mean + deviation * es


def moments(form: DiagonalForm) -> tuple[float, float]:
    """Return the mean and the standard deviation of the loss."""
    cgf = CGF(form)
    return cgf.loss_mean, cgf.scale * math.sqrt(cgf.cumulant(2))


def standard_normal(confidence: float) -> tuple[float, float]:
    """Return VaR and ES of a standard normal loss."""
    z = float(ndtri(confidence))
    return z, math.exp(-z * z / 2) / (math.sqrt(2 * math.pi) * (1 - confidence))
