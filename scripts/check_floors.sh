#!/usr/bin/env bash
# Run the main job with each dependency, also those of the extras that a run can use, at the lowest
# version that pyproject.toml allows. torch stays at the release in constraints.txt, unless TORCH
# names another.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH
"${PYTHON:-python3}" -m venv floors
floors/bin/python - "$root/pyproject.toml" >floors.txt <<'PYTHON'
import sys, tomllib
project = tomllib.load(open(sys.argv[1], "rb"))["project"]
extras = [project["optional-dependencies"][name] for name in ("nwb", "joblib", "slurm")]
for line in sum(extras, project["dependencies"]):
    if not line.startswith("torch"):
        print(line.split(",")[0].replace(">=", "=="))
PYTHON
echo "${TORCH:-$(grep ^torch "$root/constraints.txt")}" >>floors.txt
floors/bin/pip install --quiet --no-compile -c floors.txt "${root}[nwb,neo,parquet,joblib,slurm]"
small=(dataset.neurons=200 dataset.trials=36 dataset.steps=30 flow.steps=100)
floors/bin/connector "${small[@]}" dataset.view=hz predict.silence=[0,1] hydra.run.dir=rates >rates.log
floors/bin/connector "${small[@]}" dataset.spike_rate=30 hydra.run.dir=spikes >spikes.log
for launcher in parallel submitit_local; do
  floors/bin/connector -m "${small[@]}" stability=false report=false logger=none S=zero,identity \
    hydra/launcher=$launcher hydra.sweep.dir=$launcher >$launcher.log
  ls $launcher/summary.csv
done
floors/bin/python - <<'PYTHON'
from datetime import UTC, datetime
import numpy as np, pynwb, connector
file = pynwb.NWBFile("floors", "floors", datetime.now(UTC))
for times in np.sort(np.random.default_rng(0).uniform(0, 9, (4, 200))):
    file.add_unit(spike_times=times)
with pynwb.NWBHDF5IO("units.nwb", "w") as io:
    io.write(file)
assert connector.read("units.nwb", bin_width=0.1).activity.sum() > 750
PYTHON
ls rates/report.html spikes/report.html
if grep "Logging to W&B failed" rates.log spikes.log; then exit 1; fi
echo "The main job runs at the floors."
