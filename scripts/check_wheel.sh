#!/usr/bin/env bash
# Install a copy by the owner's tutorial, with no extras, and run the command away from the code.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"
"$root/.venv/bin/python" -m build --sdist --outdir . "$root" >build.log 2>&1 || { cat build.log; exit 1; }
tar -xzf ./*.tar.gz
cd microgrid_gym-*/
export PATH="$root/.venv/bin:$PATH" PIP_QUIET=1 PIP_DISABLE_PIP_VERSION_CHECK=1
eval "$(sed -n '/^```console/,/^```$/{/^```/!p}' "$root/docs/meter-to-saving.md")"
cd "$scratch"
[[ $(command -v microgrid) != "$root"/* ]]
python -c 'import importlib.util as found; assert not (found.find_spec("torch") or found.find_spec("jax"))'
microgrid compare summer --agents rule,mpc,sddp,paired,ppo,imitation,gradient --episodes 10
microgrid compare winter --houses 12 --agents dadp,gradient,paired --episodes 2
microgrid init --example
microgrid compare house.toml --agents rule
microgrid backtest house.toml --agents self-consumption,oracle
