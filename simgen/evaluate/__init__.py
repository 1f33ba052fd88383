"""Fidelity figures and the HTML report."""
