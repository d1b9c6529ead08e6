# For evaluate alone: the picture enlarged, as a floor. It gives no code.
_target_: fractal_lab.inverse.evaluation.Upsampling
