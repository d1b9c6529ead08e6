defaults:
  - _self_
  - data: fractals
  - dataset: null
  - family: null
  - model: classifier
  - trainer: single
  - logger: csv
  - callbacks: null
  - experiment: ???
  - paradigm: null
  - pixmix: null
  - cluster: null
  - sweep: null

out: null
overwrite: false
resume: false
seed: 0
metric: val/accuracy  # chooses best.ckpt, and is what a job returns to a sweep
metric_mode: auto  # or min, max; auto lowers a loss or an error and raises any other
checkpoint:  # how often last.ckpt is written within an epoch
  minutes: 10
  steps: null
