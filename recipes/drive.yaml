# `simgen drive drive`: a policy learns to keep its lane from fits of four synthetic streets, and
# drives on four others, which are scanned exactly. It needs no download.
name: drive
sources:
  - path: demo
    scenes: [bends-0, bends-1, bends-2, bends-3]
    labelled: 0
reconstruction:
  quality: draft
  refine_poses: false
poses:
  mode: lateral
  offsets_m: [-1.6, -1.0, -0.5, 0.0, 0.5, 1.0, 1.6]
raydrop:
  model: field
drive:
  scenes: [bends-200, bends-201, bends-202, bends-203]
  world: exact
  seeds: 3
