#!/usr/bin/env bash
# Copies this checkout to every host of an existing TPU VM or pod, installs it, and starts t5x there.
#
#   launch/tpu_pod.sh --name NAME --zone ZONE [--project PROJECT] [--dry-run] -- \
#     train --gin_file=n2n_egmd.gin --tfds_data_dir=gs://B/tfds --gin.MERT_WEIGHTS=gs://B/mert --gin.MODEL_DIR=gs://B/run
#
# Every host must see the same data and MODEL_DIR, so use gs:// paths. The run outlives the connection and logs to
# ~/n2n.log on each host. After a preemption, the same command resumes it.
set -euo pipefail
source "$(dirname "$0")/common.sh"
settings=(name zone project)
name="" zone="" project=""
parse_arguments "$@"
[[ $name && $zone ]] || fail "--name and --zone are required"

checkout=$(cd "$(dirname "$0")/.." && pwd)
archive=${TMPDIR:-/tmp}/n2n-jax-$$.tar.gz
trap 'rm -f "$archive"' EXIT
hosts=(--zone "$zone" ${project:+--project "$project"} --worker=all)

run tar -czf "$archive" -C "$checkout" --exclude=__pycache__ pyproject.toml README.md LICENSE n2n_jax tasks gin_configs
run gcloud compute tpus tpu-vm scp "$archive" "$name:n2n-jax.tar.gz" "${hosts[@]}"
# TPU images ship a Python that is too old, and uv brings its own.
run gcloud compute tpus tpu-vm ssh "$name" "${hosts[@]}" --command "mkdir -p n2n-jax && cd n2n-jax &&
  tar -xzf ../n2n-jax.tar.gz && python3 -m pip install --user uv && python3 -m uv venv --allow-existing --python 3.12 &&
  python3 -m uv pip install --python .venv -e '.[train,tpu]'"
run gcloud compute tpus tpu-vm ssh "$name" "${hosts[@]}" --command \
  "nohup n2n-jax/.venv/bin/t5x $(quoted "${t5x_arguments[@]}") --multiprocess >n2n.log 2>&1 </dev/null &"
