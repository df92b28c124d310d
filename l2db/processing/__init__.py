"""Turning pending windows into soundings, once or continuously."""
