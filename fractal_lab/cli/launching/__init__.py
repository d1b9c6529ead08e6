"""From a command line to running processes: one job, a sweep, parts, ranks and schedulers."""
