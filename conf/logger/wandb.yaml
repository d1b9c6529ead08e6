_target_: pytorch_lightning.loggers.WandbLogger
save_dir: ${out}
project: fractal-lab
entity: null
name: null
group: null
offline: false
