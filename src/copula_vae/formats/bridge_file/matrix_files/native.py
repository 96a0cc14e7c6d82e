"""FE programs' own model files, which are not read, and what to export from each."""

import re
from pathlib import Path

from copula_vae.errors import InputError
from copula_vae.text import as_lines, read_start

# What it is, its suffixes, what marks its text, and what to export.
_NATIVE = (
    (
        "a SAP2000 or CSiBridge model",
        (".s2k", ".$2k", ".sdb", ".b2k", ".$br", ".bdb"),
        r'(?m)^TABLE: +"',
        "In Analyze > Set Analysis Options > Solver Options, choose a case to output its "
        "matrices, and run it. That writes .TXK, .TXM and .TXE",
    ),
    (
        "an Abaqus or CalculiX model, or its results",
        (".inp", ".cae", ".odb", ".sim", ".frd"),
        r"(?im)^\*(heading|node)\b",
        "In CalculiX, run a step with `*FREQUENCY, SOLVER=MATRIXSTORAGE`, which writes .sti, .mas "
        "and .dof. In Abaqus, run one with `*MATRIX GENERATE, STIFFNESS, MASS` and `*MATRIX "
        "OUTPUT, STIFFNESS, MASS`, which writes two .mtx files",
    ),
    (
        "an ANSYS model, or one of its binary files",
        (".cdb", ".db", ".full", ".rst", ".emat", ".wbpj", ".wbpz", ".mechdb"),
        r"(?im)^/prep7\b",
        "After a modal solve, enter /AUX2, and write `HBMAT,K,hb,,ASCII,STIFF,NO,YES` and "
        "`HBMAT,M,hb,,ASCII,MASS,NO,YES`",
    ),
    (
        "an OpenSees script",
        (".tcl",),
        r"(?im)^(import|from) openseespy|^model +basic",
        "Build the model in OpenSeesPy, and call `copula_vae.export_opensees`",
    ),
    (
        "an FE program's own file",
        (".bdf", ".nas", ".op2", ".op4", ".pch", ".mph", ".mct", ".mcb", ".e2k", ".edb", ".std"),
        r"(?m)^BEGIN BULK",
        "Export its stiffness and mass matrices, as Matrix Market or as lines of row, column "
        "and value",
    ),
)


def refuse_native(path: Path) -> None:
    head = as_lines(read_start(path, 4096))
    for what, suffixes, mark, remedy in _NATIVE:
        if path.suffix.lower() in suffixes or re.search(mark, head):
            raise InputError(
                f"{path}: this is {what}, but its matrices are needed. {remedy}. Name the export "
                "in a bridge file: `copula-vae init bridge.yaml --kind matrices` shows how."
            )
