# @package _global_
# With -m: each job goes to SLURM with one task a device, and continues when it is requeued.
defaults:
  - override /hydra/launcher: submitit_slurm

resume: true
hydra:
  launcher:
    nodes: ${oc.select:trainer.num_nodes,1}
    tasks_per_node: ${oc.select:trainer.devices,1}
    gpus_per_node: ${oc.select:trainer.devices,null}
    cpus_per_task: 8
    timeout_min: 1440
    max_num_timeout: 10
