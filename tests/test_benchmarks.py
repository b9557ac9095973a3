import shutil
import subprocess
import sys
from pathlib import Path


def test_the_quick_experiment_runs_and_ranks(tmp_path):
    source = Path(__file__).parent.parent / "benchmarks"
    script = shutil.copytree(source, tmp_path / "benchmarks") / "paper.py"  # it writes a figure
    output = subprocess.check_output(
        [sys.executable, "-X", "utf8", script, "--quick"], encoding="utf-8"
    )
    assert output.count("ARC1 is worst: holds") == 2
