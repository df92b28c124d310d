"""The MAIA cloud mask of AVHRR, and its statistics in a sounder's footprints (AAPP scientific description, 8.6)."""
