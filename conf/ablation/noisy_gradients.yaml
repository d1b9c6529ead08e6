# @package method
strategies:
  descent:
    noise: 0.1
  annealing: null
