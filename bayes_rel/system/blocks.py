"""Running the event engine on blocks of draws and histories, on threads."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, NamedTuple

import numpy as np

from bayes_rel.arguments import Floats
from bayes_rel.system.image import Image

_BLOCKS = 64


class Block(NamedTuple):
    draws: range
    histories: range


class RunawayError(Exception):
    """A history reached the limit of events. Its arguments are the busiest node and the time."""


def blocks_of(draws: int, histories: range) -> Iterator[Block]:
    """The split does not depend on the workers, so sums are added in one order on any number."""
    rows, step = -(-draws // _BLOCKS), -(-len(histories) // -(-_BLOCKS // draws))
    for first in range(0, draws, rows):
        for start in range(0, len(histories), step):
            yield Block(range(draws)[first : first + rows], histories[start : start + step])


def run_kernel(kernel: Any, image: Image, seed: int, block: Block, *more: Any) -> Any:
    """Run a block's histories, and give the engine's tables after the last."""
    from bayes_rel.system.engine.history import RAN_AWAY

    tables = np.zeros(1, image.layout)
    status = kernel(
        tables["plant"][0],
        tables.view(np.uint64),
        image.words.copy(),
        image.varying,
        image.values[block.draws.start : block.draws.stop],
        block.draws.start,
        block.histories.start,
        len(block.histories),
        np.uint64(seed),
        *more,
    )
    if status == RAN_AWAY:
        raise RunawayError(int(tables["nodes"]["events"].argmax()), tables["plant"]["now"].item())
    return tables[0]


def run_block(image: Image, seed: int, block: Block, signals: Any) -> tuple[Floats, Any]:
    """Each of the block's draws' tallies, and the engine's tables after its last history."""
    from bayes_rel.system.engine import history

    tallies = np.zeros((len(block.draws), image.tally_layout.itemsize // 8))
    tables = run_kernel(history.run_block, image, seed, block, tallies.view(np.uint64), signals)
    return tallies, tables


def each_block(
    run: Callable[[Block, Any], Any],
    draws: int,
    histories: range,
    workers: int | None,
    show: Callable[[float], None],
) -> Iterator[tuple[Block, Any]]:
    """Each block in order, with what `run` makes of it. `show` is told the share done."""
    signals, blocks = np.zeros(2, np.int64), list(blocks_of(draws, histories))
    # Compile here, where Ctrl-C can reach, and not in a thread.
    run(Block(range(1), range(0)), signals)
    with ThreadPoolExecutor(workers or available_cores()) as pool:
        try:
            futures = [pool.submit(run, block, signals) for block in blocks]
            for done, (block, future) in enumerate(zip(blocks, futures, strict=True), 1):
                while not wait([future], timeout=0.2).done:
                    pass
                yield block, future.result()
                show(done / len(blocks))
        finally:
            signals[0] = 1


def run_blocks(
    image: Image, seed: int, histories: range, workers: int | None, show: Callable[[float], None]
) -> Floats:
    """The tallies of these histories of every draw."""

    def run(block: Block, signals: Any) -> Floats:
        return run_block(image, seed, block, signals)[0]

    tallies = np.zeros((len(image.values), image.tally_layout.itemsize // 8))
    for block, own in each_block(run, len(tallies), histories, workers, show):
        tallies[block.draws.start : block.draws.stop] += own
    return tallies


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
