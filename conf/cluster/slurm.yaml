# @package _global_
# With -m: each job goes to SLURM with one task a device, and continues when it is requeued.
defaults:
  - override /hydra/launcher: submitit_slurm

resume: true
hydra:
  launcher:
    nodes: ${trainer.num_nodes}
    tasks_per_node: ${trainer.devices}
    gpus_per_node: ${trainer.devices}
    cpus_per_task: 8
    timeout_min: 1440
    max_num_timeout: 10
