"""Study files: their keys, their reading, and the cases that they expand into."""
