_target_: fractal_lab.families.julia.JuliaImages
size: ${size}
classes: ${classes}
seed: ${seed}
iterations: 48
zoom: [1.0, 3.0]
