"""Model, Results, the fit pipeline, its record, and saving. Nothing here knows a subclass."""
