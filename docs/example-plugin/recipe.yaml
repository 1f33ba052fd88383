sources:
  - path: ../../out/drives  # from this file's folder. The reader recognises it.
reconstruction:
  backend: heightmap
  refine_poses: false       # they are exact
raydrop: {model: none}
sensor:
  effects:
    - {name: dust, options: {extinction_per_m: 0.03, radius_m: 10}}
output:
  format: semantickitti
