"""The numerical methods that several engines share."""
