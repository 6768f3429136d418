"""The figures of four papers beside ours. Run it as ``python -m addhaz.replicate``."""
