"""American and Bermudan options on one asset: solve once, and look up many spots."""

from hpvar._pricing.pricers.early.pricers import Binomial, FiniteDifference, Quadrature

__all__ = ["Binomial", "FiniteDifference", "Quadrature"]
