# A short run on SemanticKITTI: the first ten seconds of one training sequence.
name: semantickitti
sources:
  - path: ${SEMANTICKITTI_ROOT}
    max_scenes: 1
    frames: {count: 100}
    holdout: {every: 5}
poses:
  mode: perturb
  translation_m: [2.0, 1.5, 0.1]
  yaw_deg: 10
  pitch_deg: 1
samples: 200
output:
  format: semantickitti
