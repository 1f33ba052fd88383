"""What the KITTI family shares, and its two raw formats."""
