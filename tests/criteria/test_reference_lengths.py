import numpy as np
import pytest
from scipy import special, stats
from support import FAMILIES, example_kernel, linear, reference

from netdesign.models.covariances.kernel import Kernel
from netdesign.models.criteria.base import Setting
from netdesign.models.criteria.classical import AOptimal, DOptimal, KrigingVariance
from netdesign.models.criteria.interval_length import IntervalLength
from netdesign.models.criteria.objective import DesignObjective
from netdesign.models.criteria.terms import Design
from netdesign.models.locations import Predictands, Sites

REFERENCE = reference("interval_length")
SITES, TARGETS = np.array(REFERENCE["sites"]), np.array(REFERENCE["targets"])
ALL = np.arange(len(SITES))


def setting_of(case, **options):
    kernel = Kernel(FAMILIES[case["covariance"]](), case["parameters"], tuple(case["estimated"]))
    trend = linear if case["trend"] == "linear" else lambda points: None
    sites, targets = Sites.at(SITES, trend(SITES)), Predictands.at(TARGETS, trend(TARGETS))
    return Setting(kernel, sites, targets, **options)


@pytest.mark.parametrize("case", REFERENCE["cases"])
@pytest.mark.parametrize("prior", ["known", "plug_in", "log_uniform", "jeffreys", "matching"])
def test_lengths_match_the_tensor_formulas(case, prior):
    setting = setting_of(case)
    criterion = IntervalLength(prior=prior)
    lengths = criterion.expand(Design(setting, setting.pool)).length
    assert lengths == pytest.approx(case[prior], rel=1e-4)
    score = DesignObjective(criterion, setting).score(ALL)
    assert score == pytest.approx(np.mean(case[prior]), rel=1e-4)


@pytest.mark.parametrize("case", REFERENCE["cases"])
def test_information_and_variance_match(case):
    setting = setting_of(case, summary="max")
    information = np.array(case["information"])
    scaled = Design(setting, setting.pool).information / np.outer(*[setting.log_units] * 2)
    assert scaled == pytest.approx(information, rel=1e-4)
    for criterion, expected in [
        (KrigingVariance(), max(case["kriging_variance"])),
        (DOptimal(), -np.linalg.slogdet(information)[1]),
        (AOptimal(), np.trace(np.linalg.inv(information))),
    ]:
        assert DesignObjective(criterion, setting).score(ALL) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("prior", ["jeffreys", "matching", "log_uniform"])
@pytest.mark.parametrize("rounds", [1, 3])
def test_only_the_variance_free_gives_the_student_factor(prior, rounds):
    points = np.random.default_rng(0).random((98, 2))
    kernel = example_kernel(nugget=0.0, estimated=("variance",))
    setting = Setting(kernel, Sites.at(points), Predictands.at(TARGETS), rounds=rounds)
    bracket = IntervalLength(prior=prior).expand(Design(setting, setting.pool)).bracket
    z, nu = stats.norm.ppf(0.975), 97 * rounds
    assert bracket == pytest.approx(1 + z**2 / (4 * nu), rel=1e-9)
    mean_sd = np.sqrt(2 / nu) * special.poch(nu / 2, 0.5)
    assert bracket == pytest.approx(stats.t.ppf(0.975, nu) / z * mean_sd, abs=2e-4)


def test_a_wide_proper_prior_tends_to_the_log_uniform_one():
    case = REFERENCE["cases"][0]
    setting = setting_of(case)
    wide = {name: stats.lognorm(1000.0) for name in case["estimated"]}
    lengths = IntervalLength(prior=wide).expand(Design(setting, setting.pool)).length
    assert lengths == pytest.approx(case["log_uniform"], rel=1e-4)


def test_a_search_gets_no_credit_for_undercovering():
    case = REFERENCE["cases"][1]
    objective = DesignObjective(IntervalLength(prior="log_uniform"), setting_of(case))
    assert objective.score(ALL) < np.mean(case["known"])
    assert objective.value(ALL) == pytest.approx(np.mean(case["matching"]), rel=1e-4)


def test_past_data_on_the_same_sites_count_as_a_round():
    case = REFERENCE["cases"][3]
    once = setting_of(case)
    past = setting_of(case, past_information=Design(once, once.pool).information)
    for prior in ("matching", "jeffreys"):
        scores = [
            DesignObjective(IntervalLength(prior=prior), setting).score(ALL)
            for setting in (past, setting_of(case, rounds=2), once)
        ]
        assert scores[0] == pytest.approx(scores[1], rel=1e-9)
        assert scores[0] < scores[2]


def test_designs_that_identify_nothing_are_unusable():
    square = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5], [2, 0], [3, 0], [4, 0], [5, 0], [6, 0]])
    objective = DesignObjective(
        IntervalLength(), Setting(example_kernel(), Sites.at(square), Predictands.at(TARGETS))
    )
    for sites in ([], [0], [0, 1], [0, 1, 2]):  # the last is an equilateral triangle
        assert objective.score(np.array(sites, dtype=int)) == np.inf
    sloped = Setting(
        example_kernel(), Sites.at(square, linear(square)), Predictands.at(TARGETS, linear(TARGETS))
    )
    assert DesignObjective(IntervalLength(), sloped).score([0, 1, 3, 4, 5, 6, 7]) == np.inf
