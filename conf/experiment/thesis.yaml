# @package _global_
# Chapter 6 of Graham's thesis. Give data.root a database of 270,000 records.
defaults:
  - override /data: records
  - override /dataset: graham
  - override /model: regressor

metric: val/within_01
rates: {maps2: 7.5e-6, maps4: 7.5e-5, maps6: 5.0e-5, maps8: 2.5e-5}  # table 6.2
data:
  size: 640
  train: 250000
  val: 10000
  test: 10000
  fresh: false
  batch_size: 100
model:
  backbone: graham
  optimizer: adam
  schedule: plateau
  lr: ${oc.select:rates.maps${dataset.maps},5.0e-5}
  weight_decay: 0.01
trainer:
  max_epochs: 60
