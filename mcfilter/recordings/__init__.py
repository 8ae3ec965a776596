"""Recordings: reading them as people save them, filtering them, and simulating one."""
