"""`simgen bench`: whether generated data saves labels, measured with mmdet3d."""
