"""The one door for pandas, polars, Arrow and arrays, and the checked sample behind it."""
