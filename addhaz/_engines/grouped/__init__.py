"""The likelihood of survival times that are grouped into intervals."""
