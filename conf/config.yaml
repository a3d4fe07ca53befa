# Every key and its default comes from the schemas: see docs/config.md, or `python run.py --help`.
defaults:
  - schema/top@_global_
  - lrrnn_trainer: auto
  - flow: matching
  - ridge: map
  - S: identity
  - conditional: flow
  - sampler: auto
  - clustering: gmm
  - logger: wandb
  - _self_
  # These two come last, because they may choose other options for the groups above.
  - dataset: quadstable
  - experiment: null
  - override hydra/job_logging: none

sample_size: ${K}

hydra:
  # Microseconds keep apart runs that start in the same second.
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d}/sweep-${now:%H-%M-%S-%f}
    subdir: ${hydra.job.num}
  # Hydra would write here before a finished run can be protected. metrics.json has the settings.
  output_subdir: null
  job:
    name: connector
    chdir: false
  callbacks:
    sweep:
      _target_: connector.cli.launch.SweepStart
  help:
    template: |
      Connector infers a distribution over low-rank RNN connectivity from a recording.

        connector dataset=file dataset.path=rates.npz rank=2 alpha=0.1
        connector dataset=file dataset.path=rates.npz dry_run=true
        connector -m S=zero,identity ridge.c=1e-2,1e-4

      Groups (choose with group=option):

      $APP_CONFIG_GROUPS
      Settings (change with key=value):

      $CONFIG
