#!/bin/bash
# Build the wheel, install it as a user would, with the newest dependencies, and try it outside
# the checkout. A package that is named as an argument keeps its version from constraints.txt.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT

kept=()
for name in "$@"; do
    pin=$(grep -i "^$name==" "$root/constraints.txt") || {
        echo "$name has no pin in constraints.txt." >&2
        exit 2
    }
    kept+=("$pin")
done

"${PYTHON:-python3}" -m venv "$folder/venv"
cd "$folder"
unset PYTHONPATH
export PATH=$folder/venv/bin:$PATH OMP_NUM_THREADS=1 WANDB_DATA_DIR=$folder/wandb
# Nothing leaves this machine: W&B's survey of it would ask a cloud's metadata address.
export WANDB_MODE=offline WANDB_X_DISABLE_{STATS,META,MACHINE_INFO}=true
python -m pip wheel --quiet --no-deps --wheel-dir dist "$root"
python -m pip install --quiet --no-compile dist/*.whl pytest ${kept[@]+"${kept[@]}"}
python -m pip freeze | grep -iE '^(hydra-core|lightning|numba|torch|wandb)'

python -m copula_vae.train gamma=0.25,0.4 trainer.max_steps=20 data.test=20 \
    evaluation.refine=false 'figures.scenarios=[]' hydra.sweep.dir=sweep -m 2>&1 | tee log
copula-vae diagnose sweep/0/model.pt "$root/examples/modes.csv" --out diagnosis 2>&1 | tee -a log
test -s diagnosis/report.html
if grep -E 'Warning:|WARNING' log; then
    echo "The commands gave the warnings above." >&2
    exit 1
fi

cp -R "$root/tests" "$root/pyproject.toml" .
python -m pytest --quiet tests/experiment/tracking
