"""The chain of stages, and all that surrounds it: config, cache, run folder, logging, commands."""
