# @package _global_
# A 2-map regressor that a CPU trains in well under an hour. Its input is 64 px, so the records are
# drawn small; it reads the thesis's 640 px pictures all the same.
defaults:
  - override /data: records
  - override /dataset: graham
  - override /model: regressor

metric: val/within_01
dataset:
  maps: 2
  size: 128
  points: 40000
data:
  train: 40000
model:
  backbone: small
  matching: assignment
  distance: l1
  symmetrize: true
  optimizer: adamw
  lr: 0.003
  warm_up: 0.1
  weight_decay: 0.02
  channels_last: true
trainer:
  max_epochs: 10
