# @package method
objective:
  lpips: null
