"""Run all benchmarks of speed and memory. Use a machine that is otherwise idle."""

import mne

from common import run_scripts

if __name__ == "__main__":
    mne.sys_info(check_version=False)
    run_scripts("speed_*.py")
