"""A building's exported story loss functions against the inventory that they came from.

python benchmarks/story_library.py
"""

import math
import tempfile
import tomllib
from contextlib import chdir
from pathlib import Path

import pbee
from pbee_plugins.building.story_library import story_library


def compare_losses(example: str, economies: str) -> None:
    study = tomllib.loads(Path("study.toml").read_text("utf-8"))
    study.pop("consequences", None)
    study["building"]["total_loss_threshold"] = math.inf
    study["analysis"] = study.get("analysis", {}) | {"method": "integration", "economies_of_scale": economies}
    first = pbee.run(study)
    library, components = story_library(first.model.loss)
    study.pop("inventory", None)
    original, exported = first.to_dict(), pbee.run(study | {"libraries": [library], "components": components}).to_dict()
    repairs = [
        [loss["cost"]["by_cause"]["repair"] for loss in result["intensities"]] for result in (original, exported)
    ]
    errors = [after / before - 1 for before, after in zip(*repairs, strict=True)]
    annual = exported["annual"]["cost"]["mean"] / original["annual"]["cost"]["mean"] - 1
    print(
        f"{example}, economies {economies}: mean repair {min(errors):+.2%} to {max(errors):+.2%}, annual {annual:+.2%}"
    )


if __name__ == "__main__":
    for example in ("building", "p58"):
        with tempfile.TemporaryDirectory() as directory, chdir(directory):
            pbee.new(example, ".")
            for economies in ("none", "damage-state"):
                compare_losses(example, economies)
