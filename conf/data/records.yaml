_target_: fractal_lab.data.records.RecordData
dataset: ${dataset}
root: null  # a database; without one the same records are made just in time
size: 64
train: 20000  # with a database, null takes all the rest
val: 500
test: 1000
fresh: true  # new records in each epoch, when they are made just in time
symmetries: false
labelled: 1.0
record_seed: 0
batch_size: 64
workers: auto
