"""Warning classes, option checks, files, ties and parallel replicates: what every layer needs."""
