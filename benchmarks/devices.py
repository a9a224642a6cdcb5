"""Trains, resumes, evaluates and exports in every precision, and compares with float32 on the CPU.

    python benchmarks/devices.py [--episodes 200]

If you have a GPU, please send us the table. It needs no data and no download. Each step is a process of its own, on
all visible GPUs. The exit status is 1 if any cell says FAILED.
"""

import argparse
import json
import os
import platform
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from mct_tf.pipelines.sources.glyphs import write_glyphs

# The largest difference of a mean confidence, and of an accuracy, from the same weights in float32 on the CPU.
TOLERANCES = {"float32": 0.005, "float16": 0.02, "bfloat16": 0.04}
CPU = {"CUDA_VISIBLE_DEVICES": "-1"}
ABOUT = """
import keras, tensorflow as tf
from mct_tf.layers.devices import device_name
count = len(tf.config.get_visible_devices("GPU"))
print(f"{device_name()}, GPUs: {count}, TensorFlow {tf.__version__}, Keras {keras.__version__}")
"""
COLUMNS = ("train and stop", "resume", "evaluate", "predict", "export")


def mct(*arguments: object, variables: dict[str, str] | None = None) -> subprocess.CompletedProcess[str]:
    command = [sys.executable, "-m", "mct_tf", *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | (variables or {}))
    require(result.returncode == 0, result.stderr)
    return result


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise RuntimeError(otherwise)


class Trial:
    """One row. Each method gives the text of its cell, or raises."""

    def __init__(self, folder: Path, precision: str, episodes: int) -> None:
        self._data, self._run, self._precision = folder / "data", folder / precision, precision
        settings = [f"precision={precision}", f"train.episodes={episodes}", "train.checkpoint_every=40"]
        settings += ["validation.episodes=10", "validation.plots=false"]
        self._train = ["train", "demo", *settings, "--data", str(self._data), "--out", str(self._run)]

    def train(self) -> str:
        command = [sys.executable, "-m", "mct_tf", *self._train]
        with tempfile.TemporaryFile("w+") as log, subprocess.Popen(command, stdout=log, stderr=log) as process:
            while process.poll() is None and not (self._run / "last.keras").exists():
                time.sleep(0.02)
            process.send_signal(signal.SIGTERM)
            process.wait()
            log.seek(0)
            require(process.returncode == 143, f"Status {process.returncode}. With 0, raise --episodes. {log.read()}")
        return "ok"

    def resume(self) -> str:
        start = time.perf_counter()
        require("Resuming" in mct(*self._train).stderr, "It began anew.")
        return f"{time.perf_counter() - start:.0f} s"

    def evaluate(self) -> str:
        ours, cpu = self._both("evaluate", self._run, "--episodes", 50)
        text = f"{100 * ours['accuracy']:.1f} ± {100 * ours['ci95']:.1f}%, CPU {100 * cpu['accuracy']:.1f}%"
        require(ours["accuracy"] > 0.5, f"It has not learned: {text}")
        require(abs(ours["accuracy"] - cpu["accuracy"]) <= TOLERANCES[self._precision], text)
        return text

    def predict(self) -> str:
        results = self._both("predict", self._run, *self._support(), "--query", self._classes()[0], "--no-cache")
        ours, cpu = (np.array([list(row["probabilities"].values()) for row in rows]) for rows in results)
        text = f"off by {(difference := np.abs(ours - cpu).max(axis=1).mean()):.1e}"
        require(difference <= TOLERANCES[self._precision], text)
        return text

    def export(self) -> str:
        # An export has no float16.
        precision = "bfloat16" if self._precision == "bfloat16" else "float32"
        version = Path(mct("export", self._run, f"{self._run}-served", "--precision", precision).stdout.strip())
        metadata = json.loads((version / "assets.extra/mct.json").read_text())
        return f"{precision}, off by {metadata['difference_from_source']:.1e}"

    def _both(self, *arguments: object) -> tuple[Any, Any]:
        reference = mct(*arguments, "--json", "--precision", "float32", variables=CPU)
        return json.loads(mct(*arguments, "--json").stdout), json.loads(reference.stdout)

    def _classes(self) -> list[Path]:
        return sorted(self._data.iterdir())[:5]

    def _support(self) -> list[object]:
        rows = [f"{min(folder.iterdir())},{folder.name}\n" for folder in self._classes()]
        (file := self._data.with_name("support.csv")).write_text("".join(["path,label\n", *rows]), encoding="utf-8")
        return ["--support", file]


def cell(step: Callable[[], str]) -> str:
    try:
        return step()
    except RuntimeError as error:
        print(f"{step.__name__}: {error}", file=sys.stderr)
        return "FAILED"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=200)
    episodes = parser.parse_args().episodes
    about = subprocess.run([sys.executable, "-c", ABOUT], capture_output=True, text=True, check=True).stdout.strip()
    print(f"On {about}, Python {platform.python_version()}, {platform.system()} on {platform.machine()}.\n")
    print(f"| precision | {' | '.join(COLUMNS)} |\n{'| --- ' * (1 + len(COLUMNS))}|", flush=True)
    cells = []
    with tempfile.TemporaryDirectory() as folder:
        write_glyphs(Path(folder, "data"), 32, 32)
        for precision in TOLERANCES:
            trial = Trial(Path(folder), precision, episodes)
            row = list(map(cell, (trial.train, trial.resume, trial.evaluate, trial.predict, trial.export)))
            print(f"| {precision} | {' | '.join(row)} |", flush=True)
            cells += row
    sys.exit("FAILED" in cells)


if __name__ == "__main__":
    main()
