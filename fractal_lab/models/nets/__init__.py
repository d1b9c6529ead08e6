"""The networks that the tasks train, and the steps that prepare their input."""
