"""Files and DataFrames become validated records."""
