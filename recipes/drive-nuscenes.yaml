# `simgen drive drive-nuscenes`: a policy learns from three scenes of nuScenes v1.0-mini, and
# drives in the fitted worlds of its two validation scenes.
name: drive-nuscenes
sources:
  - path: ${NUSCENES_ROOT}
    scenes: [scene-0061, scene-0655, scene-1077]
    labelled: 0
reconstruction:
  quality: draft
poses:
  mode: lateral
  offsets_m: [-1.6, -1.0, -0.5, 0.0, 0.5, 1.0, 1.6]
raydrop:
  model: field
drive:
  scenes: [scene-0103, scene-0916]
  seeds: 3
