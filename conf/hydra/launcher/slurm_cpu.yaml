# One SLURM array task for each job. Needs the extra `slurm`.
defaults:
  - submitit_slurm

timeout_min: 60
cpus_per_task: 4
mem_gb: 8
