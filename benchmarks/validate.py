"""Rerun the papers' experiments, the tests of the nulls, and the comparison with peers."""

from common import run_scripts

if __name__ == "__main__":
    run_scripts("validate_*.py")
