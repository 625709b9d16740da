#!/usr/bin/env bash
# Build the wheel, install it away from the checkout with no extras, and run the command there.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
"$root/.venv/bin/python" -m build --outdir dist "$root" >build.log 2>&1 || { cat build.log; exit 1; }
"$root/.venv/bin/python" -m venv fresh
fresh/bin/pip install --quiet --disable-pip-version-check dist/*.whl
fresh/bin/microgrid compare summer --agents rule,mpc,sddp,ppo,imitation --episodes 10
fresh/bin/microgrid init --example
fresh/bin/microgrid compare house.toml --agents rule
fresh/bin/microgrid backtest house.toml --agents self-consumption,oracle
