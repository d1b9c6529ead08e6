_target_: fractal_lab.records.makers.JuliaSets
size: 128
iterations: 64
real: [-1.5, 0.5]
imaginary: [-1.0, 1.0]
