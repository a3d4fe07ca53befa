# Several jobs at once on this machine, each with its share of the cores. Needs the extra `joblib`.
defaults:
  - joblib

n_jobs: 2
