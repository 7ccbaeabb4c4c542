"""Coverage of 95% intervals for every pair of features, on simulated networks of 40 stations."""

import sys
from collections import defaultdict
from pathlib import Path

import numpy as np
from common import parser, print_table, with_error

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))
from simulated_features import LARGER_SETS, METHODS, PAIRS, SINGLES, Simulation


def replicates(features, most):
    """Yield networks; fewer if they have censored stations, which need Markov chains."""
    slow = "non-detects" in features and "gaps" not in features
    return (Simulation(features, seed) for seed in range(most * 3 // 8 if slow else most))


def percent(scores):
    return with_error(np.array(scores)[:, 0], 1, 100)


def pair_row(features, most):
    scores = np.array([each.at_points() for each in replicates(features, most)])
    below, length = with_error(scores[:, 1], 0, 100), f"{np.median(scores[:, 2]):.2f}"
    return " + ".join(features), len(scores), percent(scores), below, length


def method_row(features, most):
    """Score one feature under each method, and in blocks; the costly ones on fewer networks."""
    scores = defaultdict(list)
    for count, each in enumerate(replicates(features, most)):
        for method in ("auto", *METHODS):
            replaced = each.field.bounds is not None and method not in ("auto", "plug_in")
            if not replaced and (method != "mcmc" or count < most // 4):
                scores[method].append(each.at_points(method))
            if not features and method != "auto" and (method != "mcmc" or count < most // 4):
                scores["blocks", method].append(each.in_blocks(method))
        if each.transform == "none" or count < most // 2:
            scores["blocks", "auto"].append(each.in_blocks())
    cells = [percent(scores[m]) if scores[m] else "as auto" for m in ("auto", *METHODS)]
    yield " + ".join(features) or "no feature", *cells, percent(scores["blocks", "auto"])
    if not features:
        yield "blocks", *(percent(scores["blocks", method]) for method in ("auto", *METHODS)), ""


def main():
    options = parser(__doc__)
    options.add_argument("--replicates", type=int, default=32)
    options.add_argument("--only", nargs="+", default=[], help="rows with all of these features")
    given = options.parse_args()
    pairs, singles = (
        [features for features in sets if set(given.only) <= set(features)]
        for sets in ([*PAIRS, *LARGER_SETS], SINGLES)
    )
    print_table(
        ["features", "networks", "coverage, %", "truths below the median, %", "relative length"],
        (pair_row(features, given.replicates) for features in pairs),
    )
    print_table(
        ["coverage, %", "auto", *METHODS, "blocks"],
        (row for features in singles for row in method_row(features, given.replicates)),
    )


if __name__ == "__main__":
    main()
