# The recipe behind the tables of `simgen bench`: nuScenes v1.0-mini, with a tenth of its labels.
name: sim-mini
sources:
  - path: ${NUSCENES_ROOT}
    max_scenes: 8
    holdout: {every: 5}
    labelled: 0.1
sensor:
  speckle: true
poses:
  mode: perturb
  translation_m: [3.0, 3.0, 0.1]
  yaw_deg: 20
  pitch_deg: 1
objects:
  insert:
    - {class: car, count: [10, 20]}
    - {class: pedestrian, count: [0, 4]}
samples: 2000
output:
  format: nuscenes
