"""Cox's partial likelihood, and tests on its residuals."""
