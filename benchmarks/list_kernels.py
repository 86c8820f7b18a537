"""python -m benchmarks.list_kernels: writes pipeline/engine/kernels.json from the example's build."""

import json
import tempfile
from contextlib import chdir
from typing import Any
from unittest.mock import patch

from cavebake import threads
from cavebake.cli import main as cavebake
from cavebake.pipeline.engine.compiling import KERNEL_LIST
from cavebake.pipeline.kernels.dispatchers import Kernel
from cavebake.pipeline.kernels.signatures import described
from cavebake.pipeline.tasks.plan import GROUPS
from cavebake.pipeline.tasks.running import run_build


def main() -> None:
    threads.set_jobs(1)  # so that the order is always the same
    kernels, named, compile_kernel = list[Any](), dict[str, Any](), Kernel.compile

    def noting(kernel: Kernel, signature: Any) -> Any:
        name = f"{kernel.__module__}:{kernel.__name__}"
        kernels.append([group, name, *(described(each, named) for each in signature)])
        return compile_kernel(kernel, signature)

    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        cavebake(["init", "."], standalone_mode=False)
        with patch.object(Kernel, "compile", noting):
            for group in GROUPS:
                assert run_build([group])["ok"]
    types = ",\n".join(f"{json.dumps(name)}: {json.dumps(value)}" for name, value in named.items())
    lines = ",\n".join(map(json.dumps, kernels))
    KERNEL_LIST.write_text(f'{{"types": {{\n{types}\n}},\n"kernels": [\n{lines}\n]}}\n')


if __name__ == "__main__":
    main()
