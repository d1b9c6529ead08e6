_target_: fractal_lab.records.makers.Graham
maps: 4
size: 640
points: 1000000
