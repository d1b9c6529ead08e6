_target_: fractal_lab.families.single.SingleFractal
size: ${size}
classes: ${classes}
seed: ${seed}
maps: 2
sigma_factor: 3.5
delta: 0.1
points: null  # 100,000 at 512 px
