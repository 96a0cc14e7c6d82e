"""From an OpenSeesPy model to a bridge file's `matrices`."""

from copula_vae.bridge_file.opensees.export import export_opensees

__all__ = ["export_opensees"]
