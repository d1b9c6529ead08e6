# @package method
objective:
  regularizer: null
