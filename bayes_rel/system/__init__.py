"""Systems: their structure, the engines that evaluate them, and the bands that result."""
