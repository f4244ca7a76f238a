"""`bayes-rel check`: how a file was understood, and what to run next. Nothing is fitted."""
