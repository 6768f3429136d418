"""Least-squares models of one event time: Lin and Ying's, and Aalen's."""
