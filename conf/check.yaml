devices: auto  # or a list such as [cpu,cuda:1]
tasks: true
out: null  # a file for the report
overwrite: false
