"""What a diagnosis will find with a bridge's sensors, predicted without running one."""
