# @package _global_
# With -m: submitit's path on this machine.
defaults:
  - override /hydra/launcher: submitit_local

hydra:
  launcher:
    timeout_min: 1440
