"""What the benchmark scripts share: timing, tables, and the tests' helpers."""

import subprocess
import sys
from pathlib import Path
from time import perf_counter

import mne
import numpy as np
from joblib import Parallel, delayed
from scipy.stats import binomtest

FOLDER = Path(__file__).parent
sys.path.append(str(FOLDER.parent / "tests"))
mne.set_log_level("error")


def seconds(function, repeats=5):
    """Return the shortest of a few calls."""
    times = []
    for _ in range(repeats):
        start = perf_counter()
        function()
        times.append(perf_counter() - start)
    return min(times)


def thin(forward, n_voxels):
    """Keep this many voxels, spread evenly."""
    vertices = forward["src"][0]["vertno"]
    keep = vertices[np.linspace(0, len(vertices) - 1, n_voxels).astype(int)]
    stc = mne.VolSourceEstimate(np.zeros((n_voxels, 1)), [keep], 0, 1)
    return mne.forward.restrict_forward_to_stc(forward, stc)


def repeat(function, n_runs, *arguments):
    """Call ``function(*arguments, seed)`` for the seeds 0 to n_runs - 1, on all cores."""
    calls = (delayed(function)(*arguments, seed) for seed in range(n_runs))
    return Parallel(-1, backend="multiprocessing")(calls)


def rate(outcomes):
    """Give a share with its exact 95% interval."""
    test = binomtest(int(sum(outcomes)), len(outcomes))
    low, high = test.proportion_ci()
    return f"{test.statistic:.1%} ({low:.1%} to {high:.1%})"


def print_table(header, rows):
    """Print a Markdown table, each row as soon as it is known."""
    print("", "| " + " | ".join(header) + " |", "|" + "---|" * len(header), sep="\n")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def run_scripts(pattern):
    """Run each matching script in a process of its own."""
    for script in sorted(FOLDER.glob(pattern)):
        print(f"\n## {script.name}", flush=True)
        subprocess.run([sys.executable, script], check=True)
