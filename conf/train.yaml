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
run_callbacks:  # every run has these; `callbacks` adds others
  last:
    _target_: fractal_lab.training.checkpointing.LastCheckpoint
    path: ${out}/checkpoints/last.ckpt
    minutes: ${checkpoint.minutes}
    steps: ${checkpoint.steps}
  best:
    _target_: fractal_lab.training.checkpointing.BestCheckpoint
    path: ${out}/checkpoints/best.ckpt
    metric: ${metric}
    mode: ${metric_mode}
  progress:
    _target_: fractal_lab.training.display.ShowProgress
    metric: ${metric}
command: null  # filled in: a digest by which a stopped run knows its command line
