# @package _global_
# Without model.pretrained this trains from scratch.
defaults:
  - override /data: photos

model:
  optimizer: adamw
  lr: 0.001
  weight_decay: 0.05
  warm_up: 0.1
trainer:
  max_epochs: 30
