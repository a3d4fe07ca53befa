"""The commands: Hydra's launch, sweeps, exit codes and the subcommands."""
