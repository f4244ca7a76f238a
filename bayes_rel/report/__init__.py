"""Results as files: the HTML report, results.json and bands.csv."""
