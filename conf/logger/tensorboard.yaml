_target_: pytorch_lightning.loggers.TensorBoardLogger
save_dir: ${out}
name: tensorboard
default_hp_metric: false
