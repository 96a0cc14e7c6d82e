"""Quality control of a logger's surveys, before they are diagnosed. Start at `vetting.py`."""
