# @package _global_
# With -m: Optuna chooses values such as 'model.lr=tag(log,interval(1e-4,1e-2))' to better `metric`.
defaults:
  - override /hydra/sweeper: optuna

hydra:
  sweeper:
    direction: maximize
    n_trials: 20
    n_jobs: 1
    sampler:
      seed: ${seed}
