#!/usr/bin/env bash
# Installs the package outside the checkout, from its tarball and from its git URL, and trains with each.
# The git URL holds what is committed.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
export MLSPEC_CACHE="$work/cache"

tarball=$(cd "$root" && npm pack --silent --pack-destination "$work" | tail -n 1)

for source in "$work/$tarball" "git+file://$root"; do
  cd "$(mktemp -d "$work/user-XXXXXX")"
  echo '{ "private": true, "type": "module" }' > package.json
  npm install --loglevel=error "$source"
  for backend in wasm native; do
    npx --no mlspec train node_modules/mlspec/specs/iris.mlspec -o iris.safetensors --backend "$backend" --json > report.json 2> log.txt || { cat log.txt; exit 1; }
    node -e 'const { backend, test } = require("./report.json"); assert(backend === process.argv[1] && test.accuracy > 0.9)' "$backend"
  done
  cat > use.ts <<'SOURCE'
import { load, type Predictions } from "mlspec";
import schema from "mlspec/schema.json" with { type: "json" };
const { predictions }: Predictions = await (await load("iris.safetensors")).predict([[5.1, 3.5, 1.4, 0.2]]);
if (predictions[0] !== "setosa" || schema.title !== "mlspec") throw new Error("the library gave a wrong answer");
SOURCE
  "$root/node_modules/.bin/tsc" --strict --module nodenext --target es2023 --typeRoots "$root/node_modules/@types" --types node use.ts
  node --no-warnings use.js
  echo "installed and trained from ${source##*/}"
done
