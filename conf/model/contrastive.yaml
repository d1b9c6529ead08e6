defaults:
  - learner
  - _self_

_target_: fractal_lab.models.contrastive.Contrastive
temperature: 0.2
hidden: 512
embedding: 128
crop: 0.2
jitter: 0.4
hue: 0.1
grey: 0.2
