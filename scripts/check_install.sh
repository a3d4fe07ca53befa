#!/usr/bin/env bash
# Install the committed code from a wheel and from a git URL, each in a new environment outside
# the checkout, and run the main job, a sweep, a comparison and the plugin example there.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH
git clone --quiet "$root" clone
small=(dataset.neurons=200 dataset.trials=36 dataset.steps=30 flow.steps=100)

for kind in wheel git; do
  "${PYTHON:-python3}" -m venv "$kind"
  source="git+file://$work/clone"
  if [ "$kind" = wheel ]; then
    wheel/bin/pip wheel --quiet --no-deps --wheel-dir dist ./clone
    source=$(echo dist/*.whl)
  fi
  "$kind/bin/pip" install --quiet --no-compile -c clone/constraints.txt "$source"
  (
    mkdir "$kind-runs" && cd "$kind-runs"
    PATH="$work/$kind/bin:$PATH"
    connector "${small[@]}" hydra.run.dir=one
    connector "${small[@]}" experiment=sweep_S hydra.sweep.dir=sweep
    connector --config-dir ../clone/examples/plugin dataset=my_session lrrnn_trainer=my_trainer \
      flow.steps=100 hydra.run.dir=plugin
    connector-compare one sweep/0 --output compared
    ls one/report.html sweep/summary.html sweep/3/report.html plugin/report.html compared/comparison.png
  ) >"$kind.log"
  echo "$kind: the installed commands work"
done
