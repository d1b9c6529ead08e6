# @package _global_
defaults:
  - override /data: records
  - override /dataset: lsystem
  - override /model: describer

metric: val/rule_accuracy
model:
  backbone: resnet18
  optimizer: adamw
  lr: 0.002
  warm_up: 0.1
  weight_decay: 0.01
trainer:
  max_epochs: 5
