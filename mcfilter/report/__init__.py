"""The verdict, the figures and the HTML page. Reads tables and nothing else."""
