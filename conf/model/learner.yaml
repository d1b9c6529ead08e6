# What every model takes.
backbone: null  # that of `pretrained`, or resnet50
pretrained: null
freeze: false
optimizer: sgd
schedule: one_cycle
lr: 0.1
momentum: 0.9
warm_up: 0.3
weight_decay: 1.0e-4
channels_last: false
compile: false
