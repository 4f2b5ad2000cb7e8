"""Measures speed and memory beside the peers, and writes docs/performance.md.

It takes about ten minutes, and wants an otherwise idle machine.
"""

import iterations
import processes
import threads
from absl import app, flags
from common import publish

SECTIONS = {
    "iterations": iterations.iteration_table,
    "concepts": iterations.concept_table,
    "walk": processes.walk_table,
    "scale": processes.scale_table,
    "memory": processes.memory_table,
    "compression": iterations.compression_table,
    "sharing": threads.sharing_table,
    "start": processes.start_table,
}
ONLY = flags.DEFINE_multi_enum("only", [], SECTIONS, "Measure just these sections.")


def main(_):
    for name in ONLY.value or SECTIONS:
        publish(name, SECTIONS[name]())


if __name__ == "__main__":
    app.run(main)
