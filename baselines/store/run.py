"""A training run's folder, and the record in it."""

import json
from dataclasses import asdict, dataclass, field
from datetime import date
from pathlib import Path

from microgrid_gym.support.files import write_text
from microgrid_gym.support.parsing import check_version, in_words, parse_json

FORMAT_VERSION = 2  # version 1 lacks `readings`
GRADIENT = "gradient"
PAIRED = "paired"
JAX_ALGORITHMS = (GRADIENT, PAIRED)  # the others are Stable-Baselines3's
RECORD = "run.json"
CURVE_TABLE = "curve.csv"
CURVE_PICTURE = "curve.png"
REGRET_PICTURE = "regret.png"
BEST = "agent.zip"
LATEST = "latest.zip"
# JAX_ALGORITHMS write these two in place of BEST and LATEST.
BEST_POLICY = "agent.npz"
LATEST_POLICY = "latest.npz"
TENSORBOARD = "tensorboard"
FILES = (RECORD, CURVE_TABLE, CURVE_PICTURE, REGRET_PICTURE, BEST, LATEST, BEST_POLICY, LATEST_POLICY)
_FORMAT = "microgrid-gym run"
_MAX_BYTES = 50_000_000


@dataclass
class Run:
    """What run.json records of a training run."""

    problem: str
    fingerprint: str
    algorithm: str
    seed: int
    steps: int
    recipe: str = ""  # with a further line for each change at a resumption
    curve: list[dict[str, float]] = field(default_factory=list)
    readings: dict[str, str] | None = None  # on recorded days: their first_day, last_day and digest

    def write(self, folder: Path) -> None:
        record = {"format": _FORMAT, "format_version": FORMAT_VERSION} | asdict(self)
        # JSON has no NaN, which alone differs from itself.
        record["curve"] = [{key: value for key, value in row.items() if value == value} for row in self.curve]
        write_text(folder / RECORD, json.dumps(record, indent=1) + "\n")

    @classmethod
    def read(cls, folder: Path) -> "Run":
        path = folder / RECORD
        if not path.is_file():
            raise FileNotFoundError(f"{folder} holds no training run: it has no {RECORD}")
        try:
            if path.stat().st_size > _MAX_BYTES:
                raise ValueError("it is larger than the limit of 50 MB")
            record = parse_json(path.read_bytes())
            kind = record.pop("format")
            version = record.pop("format_version")
            if kind != _FORMAT:
                raise ValueError(f"it has the format {kind!r}, not {_FORMAT!r}")
            check_version(version, (1, FORMAT_VERSION))
            run = cls(**record)
            if run.readings:  # fail here if these are not dates
                date.fromisoformat(run.readings["first_day"])
                date.fromisoformat(run.readings["last_day"])
            return run
        except (AttributeError, KeyError, RecursionError, TypeError, ValueError) as error:
            raise ValueError(f"{path} is not a usable record of a run: {in_words(error)}") from None
