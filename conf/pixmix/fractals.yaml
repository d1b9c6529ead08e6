# @package data.pixmix
_target_: fractal_lab.data.pixmix.PixMix
rounds: 4
beta: 3.0
family:
  _target_: fractal_lab.families.mixture.Mixture
  classes: 14000
  families:
    ifs:
      _target_: fractal_lab.families.ifs.IFSFamily
      classes: 14000
      generator:
        _target_: fractal_lab.families.generator.ImageGenerator
        size: ${data.size}
        points: 20000
    julia:
      _target_: fractal_lab.families.julia.JuliaImages
      size: ${data.size}
      classes: 14000
