"""The additive model with a parametric baseline hazard."""
