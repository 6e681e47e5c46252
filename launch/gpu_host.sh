#!/usr/bin/env bash
# Runs t5x on the GPUs of this machine, in one process.
#
#   launch/gpu_host.sh [--gpus 0,1,2,3] [--dry-run] -- \
#     train --gin_file=n2n_egmd.gin --tfds_data_dir=tfds --gin.MERT_WEIGHTS=mert --gin.MODEL_DIR=runs/egmd
#
# Run it with an environment active that has `pip install '.[train,cuda]'`.
set -euo pipefail
source "$(dirname "$0")/common.sh"
settings=(gpus)
gpus=""
parse_arguments "$@"

# Naming CUDA makes a missing driver an error, where JAX would otherwise train on the CPU.
run env JAX_PLATFORMS=cuda,cpu XLA_PYTHON_CLIENT_MEM_FRACTION=0.9 ${gpus:+CUDA_VISIBLE_DEVICES="$gpus"} \
  t5x "${t5x_arguments[@]}"
