"""The one table reader under every input file: CSV and its kin, Excel and Parquet."""
