"""Standard models of the field that need more than plain rates, each written as its source has it."""

import warnings

import numpy as np
from scipy import optimize, stats

import ode
from tests.helpers import flow, model


def deaths(names, rate):
    return [flow(name, None, rate) for name in names.split()]


def saturating():
    """Capasso and Serio (1978)."""
    flows = [flow("S", "I", "0.3 / (1 + I / 2000)", contact={"I": 1}), flow("I", "R", 0.1)]
    return model("S I R", flows, 100_000, 300, initial={"I": 10})


def cholera():
    """Codeço (2001)."""
    flows = [flow(None, "S", 1), flow("S", None, 1e-4), flow("S", "I", "B / (1e6 + B)"), flow("I", None, 0.2)]
    water = {"B": {"change": "10 * I - 0.33 * B"}}
    return model("S I", flows, 10_000, 730, initial={"I": 1}, environment=water)


CHILDHOOD = {"beta": 520 / 365, "gamma": 1 / 7, "mu": 1 / (70 * 365)}


def density():
    """Keeling and Rohani (2008), program 2.3."""
    flows = [flow(None, "S", "mu * 1e6"), flow("S", "I", "beta / 1e6 * (S + I + R)", contact={"I": 1})]
    flows += [flow("I", "R", "gamma"), flow("I", None, "gamma + mu", name="killed"), *deaths("S I R", "mu")]
    return model("S I R", flows, 10**6, 7300, initial={"I": 100, "R": 799_900}, parameters=CHILDHOOD)


def _with_births(infection, *more):
    flows = [flow(None, "S", "mu", per=["S", "I", "R"]), flow("S", "I", infection, contact={"I": 1})]
    return [*flows, flow("I", "R", "gamma"), *deaths("S I R", "mu"), *more]


def term_time():
    """Keeling and Rohani (2008), program 5.2."""
    holidays = [(0, 6), (100, 115), (200, 251), (300, 307), (356, 365)]
    return model(
        "S I R",
        _with_births("b0 * (1 + 0.25 * term)"),
        10**6,
        3650,
        parameters={"b0": 1.1578112609040443, "term": 1, "gamma": 1 / 13, "mu": 1 / (50 * 365)},
        initial={"I": 100, "R": 1e6 - 1e6 / 17 - 100},
        changes=[{"day": a, "until": b, "every": 365, "set": {"term": -1}} for a, b in holidays],
    )


def pulses():
    """Keeling and Rohani (2008), program 8.3."""
    flows = _with_births("beta", flow("S", "R", share=0.1, day=30 * 365, every=730))
    return model("S I R", flows, 10**6, 50 * 365, initial={"I": 100, "R": 899_900}, parameters=CHILDHOOD)


def water():
    """Tien and Earn (2010)."""
    flows = [flow("S", "I", "0.75 * (I + W) / (S + I + R)"), flow("I", "R", 0.25)]
    return model(
        "S I R", flows, 100_000, 200, initial={"I": 2}, environment={"W": {"change": "0.01 * (I - W)"}}
    )


def hiv():
    """Granich et al. (2009), with rates a year."""
    untreated, treated = ([f"{kind}{stage}" for stage in range(1, 5)] for kind in "IA")
    everyone, weights = (
        ["S", *untreated, *treated],
        dict.fromkeys(untreated, 1) | dict.fromkeys(treated, 0.01),
    )
    flows = [flow("S", "I1", "0.7 * exp(-5 * (N - S) / N) / 365", contact=weights)]
    flows += [flow(None, "S", "0.025 / 365", per=everyone), *deaths(" ".join(everyone), "0.018 / 365")]
    for names, others, onward, across in ((untreated, treated, 0.4, 0.1), (treated, untreated, 0.2, 0.015)):
        for name, later, other in zip(names, [*names[1:], None], others, strict=True):
            flows += [flow(name, later, onward / 365, name=f"{name}_on"), flow(name, other, across / 365)]
    keys = {"initial": {"I1": 100}, "parameters": {"N": " + ".join(everyone)}}
    return model(" ".join(everyone), flows, 100_000, 18_250, **keys)


def awareness():
    """After Weitz et al. (2020)."""
    flows = [flow("S", "E", "0.5 / (1 + (H / 14 / 50)^2)", contact={"I": 1}), flow("E", "I", 1 / 2)]
    flows += [flow("I", "R", 0.99 / 6), flow("I", "H", 0.01 / 6), flow("H", "D", 1 / 14)]
    return model("S E I R H D", flows, 10**7, 400, initial={"I": 1})


def power_law():
    """Liu, Levin and Iwasa (1986)."""
    flows = [flow("S", "I", "0.3 * (I / population)^0.9"), flow("I", "R", 0.1)]
    return model("S I R", flows, 100_000, 200, initial={"I": 10})


def shaped(**stay):
    flows = [flow("S", "I", 0.5, contact={"I": 1}), flow("I", "R", 0.25)]
    return model("S I R", flows, 1000, 40, initial={"I": 10}, stages={"I": stay})


def fixed_stay():
    with warnings.catch_warnings(action="ignore", category=ode.InputWarning):
        return shaped(cv=0)


def profile(stages=40, days=12):
    """A Weibull generation time (Ferretti et al. 2020), as weights on equal stages."""
    times = np.linspace(0, 20, 400)
    occupied = stats.poisson.pmf(np.arange(stages), times[:, None] * stages / days)
    weights = optimize.nnls(occupied, stats.weibull_min.pdf(times, 2.826, scale=5.665))[0]
    weights *= stages / days / weights.sum()
    flows = [flow("S", "I", 2, contact={"I": weights}), flow("I", "R", 1 / days)]
    return model("S I R", flows, 100_000, 80, initial={"I": 100}, stages={"I": stages})


def school_years():
    """After Keeling and Rohani (2008), program 3.4."""
    names, shares = ["0-5", "6-9", "10-19", "20+"], np.array([6, 4, 10, 55]) / 75
    beta = np.array(
        [[2.089, 2.089, 2.086, 2.037], [2.089, 9.336, 2.086, 2.037], [2.086] * 3 + [2.037], [2.037] * 4]
    )
    force = [" + ".join(f"{b} * I[{name}]" for b, name in zip(row, names, strict=True)) for row in beta]
    immune = shares - [0.05, 0.01, 0.01, 0.008] - 2e-4
    flows = [flow("S", "E", "force / population"), flow("E", "I", 1 / 8), flow("I", "R", 1 / 5)]
    flows += [
        flow(None, "S", "population / (75 * 365)", groups="0-5"),
        *deaths("S E I R", "mu"),
    ]
    return model(
        "S E I R",
        flows,
        10**6,
        3600,
        groups={
            "names": names,
            "shares": shares,
            "parameters": {"force": force, "mu": [0, 0, 0, 1 / (55 * 365)], "up": [1 / 6, 1 / 4, 1 / 10, 0]},
        },
        initial={
            name: [{"people": 1e6 * share, "group": group} for group, share in zip(names, start, strict=True)]
            for name, start in (("E", [1e-4] * 4), ("I", [1e-4] * 4), ("R", immune))
        },
        moves=[
            {"name": "ageing", "from": names[:-1], "to": names[1:], "share": "up", "day": 365, "every": 365}
        ],
    )


MODELS = {
    function.__name__.replace("_", " "): function
    for function in (
        saturating,
        cholera,
        density,
        term_time,
        pulses,
        water,
        hiv,
        awareness,
        power_law,
        profile,
        school_years,
        fixed_stay,
    )
} | {
    "gamma stay": lambda: shaped(distribution="gamma", cv=2.5**-0.5),
    "narrow lognormal stay": lambda: shaped(distribution="lognormal", cv=0.5),
    "wide lognormal stay": lambda: shaped(distribution="lognormal", cv=1),
}
