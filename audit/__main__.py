"""Judge a run with none of the package's code, and print the findings as JSON.

    python -m audit [SCENARIO.yaml] RUN_DIR [--dwell SECONDS]

Without SCENARIO.yaml, the scenario is the one that RUN_DIR/run.json says was flown.
Exit status: 0 safe and arrived, 1 otherwise, 2 if the files cannot be read.
"""

import argparse
import json
import re
import sys
from pathlib import Path

import yaml

from .findings import audit, read_record


class Loader(yaml.SafeLoader):
    """YAML 1.1 reads 1e-5 and 3.986e14 as text; read them as numbers."""


Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"^[-+]?[\d.]+[eE][-+]?\d+$"), list("-+0123456789.")
)


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m audit", description=__doc__.splitlines()[0])
    parser.add_argument("scenario", type=Path, nargs="?", help="default: the one in run.json")
    parser.add_argument("run_dir", type=Path)
    parser.add_argument("--dwell", type=float, help="the run's --dwell, if it had one")
    args = parser.parse_args()
    try:
        run = read_record(args.run_dir)
        scenario = run["scenario"]
        if args.scenario:
            scenario = yaml.load(args.scenario.read_text(encoding="utf-8"), Loader)
    except (OSError, ValueError, yaml.YAMLError) as error:
        parser.error(str(error))
    if args.dwell:
        scenario["timing"]["dwell_time_s"] = args.dwell
    result = audit(scenario, run)
    print(json.dumps(result, indent=2))
    return 0 if result["arrived"] and not result["faults"] else 1


if __name__ == "__main__":
    sys.exit(main())
