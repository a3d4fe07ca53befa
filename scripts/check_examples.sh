#!/usr/bin/env bash
# Runs every worked example, each of which ends by asserting its conclusion, and renews their figures.
# CONNECTOR_TEST_DATA names the folder that holds rat_clicks.
set -euo pipefail
root="$(cd "$(dirname "$0")/.." && pwd)"
data="$(cd "${CONNECTOR_TEST_DATA:?Set it to the folder that holds rat_clicks.}" && pwd)"
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
cd "$work"
ln -s "$data/rat_clicks" rat_clicks
if [ -d "$data/fly/published" ]; then ln -s "$data/fly/published" fly; fi
for example in "$root"/examples/*.py; do
  echo "== $(basename "$example")"
  "$root/.venv/bin/python" "$example"
done
cp ./*.png "$root/docs/figures"
