"""Microwave absorption, line by line. It makes the tables that the fast model is fitted to."""
