# A synthetic street, re-driven with new poses and more traffic. It needs no download.
name: demo
sources:
  - path: demo
    holdout: {every: 5}
reconstruction:
  quality: draft
poses:
  mode: perturb
  translation_m: [3.0, 2.0, 0.1]
  yaw_deg: 10
  pitch_deg: 1
objects:
  insert:
    - {class: car, count: [3, 6]}
    - {class: pedestrian, count: [2, 5]}
samples: 120
output:
  format: nuscenes
