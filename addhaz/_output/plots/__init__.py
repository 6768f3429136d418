"""Drawing, behind the ``plot_*`` methods of the results. Needs the ``plot`` extra."""
