# `simgen drive rare-event`: a person runs out from behind a parked bus, after LiDARsim. The scene
# is a fit of the synthetic street, so it needs no download.
name: rare-event
sources:
  - path: demo
reconstruction:
  quality: draft
objects:
  remove: [{class: car}, {class: truck}]
  insert:
    - class: bus
      from: procedural
      track: {along_m: 33, left_m: -3.4}
    - class: pedestrian
      from: procedural
      trigger_m: 15
      track:
        - {along_m: 39.7, left_m: -3.4}
        - {along_m: 39.7, left_m: 0, time_s: 1.4}
raydrop:
  model: field
drive:
  sweep:
    speed_m_s: [6, 8, 10, 12, 14]
    trigger_m: [10, 14, 18, 22, 26]
