_target_: fractal_lab.data.families.FamilyData
family: ${family}
images: 1000000  # an epoch
val_images: 10000
batch_size: 64  # on each device
workers: auto
augmentation: null
