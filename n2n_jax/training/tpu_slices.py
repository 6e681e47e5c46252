"""TPU slices by name, described well enough for libtpu to compile for one that is not there."""

import dataclasses
import math
import re

from n2n_jax.errors import InputError

# Each generation's memory a chip in GiB, its name on Cloud, and the cores a chip that this name counts.
_GENERATIONS = {"v4": (32, "v4", 2), "v5e": (16, "v5litepod", 1), "v5p": (95, "v5p", 2), "v6e": (32, "v6e", 1)}


@dataclasses.dataclass(frozen=True)
class TpuSlice:
    topology: str
    chips: int
    memory_gib: int
    accelerator_type: str
    # For libtpu. Where a chip has two cores, JAX runs them as one device.
    options: dict[str, str]

    @classmethod
    def parse(cls, topology: str) -> "TpuSlice":
        found = re.fullmatch(r"(\w+):([1-9]\d*(?:x[1-9]\d*){1,2})", topology)
        if not found or found[1] not in _GENERATIONS:
            raise InputError(
                f"'{topology}' is no TPU slice; write one of {', '.join(_GENERATIONS)} and a shape, as in v5e:4x4"
            )
        memory_gib, cloud_name, cores = _GENERATIONS[found[1]]
        chips = math.prod(map(int, found[2].split("x")))
        options = {"chip_config_name": "megacore"} if cores > 1 else {}
        return cls(topology, chips, memory_gib, f"{cloud_name}-{chips * cores}", options)

    def environment(self) -> dict[str, str]:
        """Set before JAX is imported, these keep libtpu from asking a cloud metadata server what it runs on."""
        return {
            "JAX_PLATFORMS": "cpu",
            "TPU_SKIP_MDS_QUERY": "1",
            "TPU_ACCELERATOR_TYPE": self.accelerator_type,
            "TPU_WORKER_HOSTNAMES": "localhost",
        }
