"""Likelihood models with a frailty."""
