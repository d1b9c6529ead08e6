defaults:
  - learner
  - _self_

_target_: fractal_lab.models.regressor.Regressor
matching: sorted  # or assignment
distance: mse  # or l1
reconstruction: 0.0
symmetrize: false
view: null
