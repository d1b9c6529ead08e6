# @package method
strategies:
  descent:
    noise: 1.0
  annealing: null
