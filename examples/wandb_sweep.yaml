# A sweep over S, c and K that W&B's agents share out:
#
#   wandb sweep examples/wandb_sweep.yaml
#   wandb agent ENTITY/PROJECT/ID
#
# For a recording of your own, add its settings to the command, such as dataset=file.
method: grid
metric:
  name: sample.field_r2
  goal: maximize
parameters:
  S.scale:
    values: [0, 1, 4]
  ridge.c:
    values: [0.01, 0.0001, auto]
  K:
    values: [500, 1000, 5000]
command:
  - ${env}
  - connector
  - ${args}
