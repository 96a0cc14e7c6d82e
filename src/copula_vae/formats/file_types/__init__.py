"""The registry of file formats, and the formats that hold named arrays for any purpose."""

from copula_vae.formats.file_types import frames, hdf5, matlab, npz  # noqa: F401  (each registers itself)
