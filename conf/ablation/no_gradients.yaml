# @package method
# One candidate a step throughout, judged by the whole objective, without MIP levels.
objective:
  mse:
    levels: 1
strategies:
  descent: null
  annealing:
    every: 1
    candidates: 1
    until: 1.0
    energy: objective
