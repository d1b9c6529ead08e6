checkpoint: ???
out: null
overwrite: false
backbone: null  # {_target_: your.Class}, if the network was trained on a module of your own
imports: null  # the modules that define a task of your own
classes: auto  # the trained head, or after pre-training 1000 zero outputs; or trained, or a number
structures: auto  # for ONNX of branches: dark or light
width: auto  # for ONNX of branches: pixels across the widest structures
