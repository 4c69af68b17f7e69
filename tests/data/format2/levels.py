import numpy as np

ENERGIES = np.arange(300) / 100


def partition(T=1):
    return sum(np.exp(-ENERGIES / T))
