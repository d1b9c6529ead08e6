# @package _global_
# All three losses, with half of the pictures unlabelled.
model: {sequence: 1.0, parameter: 1.0, reconstruction: 1.0}
data: {labelled: 0.5}
