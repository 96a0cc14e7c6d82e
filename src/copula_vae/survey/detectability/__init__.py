"""What a diagnosis will find with a bridge's sensors, foretold without running one."""
