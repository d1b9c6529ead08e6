# @package method
objective:
  ssim: null
