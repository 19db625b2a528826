"""Running the blocks that a study's folder still lacks."""

from aibt_gpu.backends.base import Backend
from aibt_gpu.progress import Progress
from aibt_gpu.sampler.batches import Executor
from aibt_gpu.studies.design import Block, run_block
from aibt_gpu.studies.store import Store


def run_missing(store: Store, where: Backend | Executor, progress: bool | None) -> int:
    """Run and keep each missing block, and return their number. Nothing is held that grows with the study."""
    study = store.study

    def size(block: Block) -> int:
        return (block.stop - block.start) * study.cells[block.cell].n

    done = sum(size(block) for block in study.blocks() if store.read(block) is not None)
    missing = (block for block in study.blocks() if store.read(block) is None)
    tasks = ((block, (study.cells[block.cell], study.methods, study.seed, block)) for block in missing)
    if hasattr(where, "map"):
        finished = where.map(run_block, tasks)
    else:
        finished = ((block, run_block(where, *arguments)) for block, arguments in tasks)
    count = 0
    with Progress("Study", sum(map(size, study.blocks())), progress, done) as bar:
        for block, results in finished:
            store.write(block, results)
            bar.advance(size(block))
            count += 1
    return count
