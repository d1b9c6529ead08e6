_target_: fractal_lab.data.pairs.PairData
family: ${family}
view: null  # pixels a side of a view; by default `size`
watch: null  # a folder of real images in classes, for val/knn
watched: 3000
images: 1000000  # an epoch
val_images: 2048
batch_size: 128  # images on each device, each with two views
workers: auto
