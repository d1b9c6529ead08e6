# @package _global_
defaults:
  - override /data: records
  - override /dataset: julia
  - override /model: describer

metric: val/c_error
model:
  backbone: resnet18
  optimizer: adamw
  lr: 0.002
  warm_up: 0.1
  weight_decay: 0.01
trainer:
  max_epochs: 5
