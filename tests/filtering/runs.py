import numpy as np


def aligned(filter, samples):
    """The whole output, with the delay taken out."""
    return np.concatenate([filter.process(samples), filter.flush()])[filter.latency :]


def in_blocks(filter, samples, sizes):
    """The output for blocks of these sizes, and then the rest."""
    blocks = np.split(samples, np.cumsum(sizes, dtype=int))
    outputs = [filter.process(block) for block in blocks]
    assert [output.shape for output in outputs] == [block.shape for block in blocks]
    return np.concatenate(outputs)


def delayed(samples, delay):
    return np.concatenate([np.zeros((delay, *samples.shape[1:])), samples])[: len(samples)]
