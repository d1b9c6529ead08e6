defaults:
  - _self_
  - data: fractals
  - dataset: null
  - model: classifier
  - trainer: single
  - logger: csv
  - experiment: ???
  - paradigm: null
  - cluster: null
  - sweep: null

out: null
overwrite: false
resume: false
seed: 0
metric: val/accuracy  # what a job returns to a sweep
