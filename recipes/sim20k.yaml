# 20,000 frames from 30 nuScenes training scenes, after NeRF-LiDAR. About 15 GB.
name: sim20k
sources:
  - path: ${NUSCENES_ROOT}
    max_scenes: 30
    holdout: {every: 3}
poses:
  mode: perturb
  translation_m: [3.0, 3.0, 0.2]
  yaw_deg: 20
  pitch_deg: 5
objects:
  insert:
    - {class: car, count: [2, 6]}
    - {class: pedestrian, count: [0, 4]}
samples: 20000
output:
  format: nuscenes
