checkpoint: ???
out: null
overwrite: false
backbone: null  # {_target_: your.Class}, if the network was trained on a module of your own
imports: null  # the modules that define a task of your own
classes: auto  # the outputs of the head: 1000, but in timm's folder the trained ones; or trained
