"""One module for each model class, with its results class. Import them from ``addhaz``."""
