# As slurm_cpu, with one GPU for each job, which device=auto then takes.
defaults:
  - slurm_cpu

gres: gpu:1
mem_gb: 16
