"""Running a plan: blocks, streams, log-weights and error bars. Nothing here knows the theory."""
