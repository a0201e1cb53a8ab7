"""Reading users' tables and vector files into samples."""
