"""The SemanticKITTI format."""
