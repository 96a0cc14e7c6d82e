"""What is measured: the noise, its likelihood, and ways to compare mode shapes."""
