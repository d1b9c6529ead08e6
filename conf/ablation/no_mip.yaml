# @package method
objective:
  mse:
    levels: 1
