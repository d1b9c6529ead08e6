_target_: fractal_lab.data.masked_families.FamilyMaskData
family: ${family}
images: 100000  # an epoch
val_images: 1000
batch_size: 16  # on each device
workers: auto
