"""The result tables: their statistics, their Parquet files, and the folder that holds them."""
