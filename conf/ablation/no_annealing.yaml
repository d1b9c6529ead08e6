# @package method
strategies:
  annealing: null
