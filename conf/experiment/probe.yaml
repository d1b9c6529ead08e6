# @package _global_
# A linear probe: only the head learns.
defaults:
  - finetune
  - _self_

model:
  pretrained: ???
  freeze: true
  lr: 0.01
  weight_decay: 0.0
