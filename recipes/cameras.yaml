# A new rig of four cameras on the synthetic street. It needs no download.
name: cameras
sources:
  - path: demo
reconstruction:
  quality: draft
sensor:
  cameras:
    - {name: wide, fov_deg: 100, mount: {translation_m: [0.6, 0, -0.3]}}
    - {name: tele, fov_deg: 45, mount: {translation_m: [0.6, 0, -0.3]}}
    - {name: left_rear, fov_deg: 80, mount: {translation_m: [0, 0.9, -0.7], yaw_deg: 140}}
    - {name: right_rear, fov_deg: 80, mount: {translation_m: [0, -0.9, -0.7], yaw_deg: -140}}
  image_scale: 0.25
poses:
  mode: perturb
  translation_m: [1.0, 1.0, 0.1]
  yaw_deg: 5
  pitch_deg: 1
objects:
  insert:
    - {class: car, count: [3, 6]}
    - {class: pedestrian, count: [2, 5], from: procedural}
samples: 30
output:
  format: nuscenes
