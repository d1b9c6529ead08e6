_target_: fractal_lab.records.makers.LSystems
size: 128
axiom: F
steps: [3, 4]
joints: ["+", "-", "[+F]", "[-F]", "[+F][-F]"]
angle: [15.0, 80.0]
depth: [1, 3]
