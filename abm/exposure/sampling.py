"""How often to look at a run, for its rates."""

import math
from typing import NamedTuple

import numpy as np

from abm.exposure.terms import Constants, terms_of
from abm.hazards.bounds import hazard_bounds
from abm.stepping.paths import MOST_HAZARD_A_STEP
from ode.arrays import Bools, Floats
from ode.tables.rates import Rates
from ode.tables.tables import Tables

HELD_NUMBERS = 2_000_000
MOST_SAMPLES_A_DAY = 64
HAZARD_A_SAMPLE = 0.25
_LEAST_LIVE_HAZARD = 0.8  # a day. A live rate may be faster than it looks at the start.


class Sampling(NamedTuple):
    """How to sample intervals of one length, under some rates."""

    parts: int
    spacing: float
    constants: Constants
    unseen: Bools  # by term, whether its people's whole stay may often fall between two samples
    key: bytes = b""  # the same for any rates that give the same exposures

    def with_constants(self, constants: Constants) -> "Sampling":
        """Return this sampling for other constants, with its key."""
        spacing = np.array(self.spacing if constants.program.size else 0)
        key = b"".join(x.tobytes() for x in (*constants[1:], self.unseen, spacing))
        return self._replace(constants=constants, key=key)


def sampling_for(
    tables: Tables, rates: Rates, length: float, steps_a_day: int | None, whole_steps: bool
) -> Sampling:
    """Return the sampling. On a stepped engine, the samples fall where its steps, or else sub-steps, end."""
    key = f"sampling {length:.12g} {steps_a_day} {whole_steps}"
    return rates.derived.once(key, lambda: _build(tables, rates, length, steps_a_day, whole_steps))


def _build(
    tables: Tables, rates: Rates, length: float, steps_a_day: int | None, whole_steps: bool
) -> Sampling:
    graph, terms, start = tables.graph, terms_of(tables), tables.start(whole=False)
    bounds, fastest = hazard_bounds(tables, rates, typical=True)
    if tables.program.outputs:
        fastest = max(fastest, _LEAST_LIVE_HAZARD, 1 / tables.longest_step)
    # Where few of the people are in "mixing", one source infects that much faster.
    mixing = max(start[:, graph.mixing].sum(), 1)
    spread = bounds[graph.contact >= 0].max(initial=0) * start[:, graph.people].sum() / mixing
    # And a flood of newcomers changes whom one meets faster than any hazard does.
    joining = (
        (graph.source == graph.outside) & ~graph.per.any(axis=1) & graph.with_ends(graph.mixing)[graph.target]
    )
    at_first = terms.field.live_rates(rates, terms.field.outputs(rates, terms.field.spread(start)))
    influx = at_first[:, joining].sum() / mixing * bool(graph.contact_flows)
    most = min(MOST_SAMPLES_A_DAY, 10 * HELD_NUMBERS // (tables.strata.cells * tables.columns))
    parts = _whole(length * max(2, _whole(min(max(fastest, spread, influx) / HAZARD_A_SAMPLE, most))))
    if steps_a_day is not None:
        steps = _whole(length * steps_a_day)
        if whole_steps:
            parts = min(parts, steps)
        if parts <= steps:
            parts = next(divisor for divisor in range(parts, steps + 1) if not steps % divisor)
        else:
            parts = steps * min(
                _whole(length / steps * fastest / MOST_HAZARD_A_STEP), 2 * _whole(parts / steps)
            )
    leaving = np.bincount(graph.source, hazard_bounds(tables, rates).by_transition, graph.width)[
        graph.real, None
    ]
    turnover = (leaving * (terms.carriers + terms.sources > 0)).max(axis=0)
    unseen = np.maximum(turnover, influx * terms.contact) * length > parts
    constants = terms.constants(rates)
    return Sampling(parts, length / parts, constants, unseen).with_constants(constants)


def unseen_when(tables: Tables, sampling: Sampling, live: Floats) -> Bools:
    """Like `unseen`, by sample and term, given the live factors by sample, cell and term."""
    terms, (scale, pattern, _, _) = terms_of(tables), sampling.constants
    rates = live * pattern * np.repeat(scale, len(tables.strata.places), axis=0)
    leaves = (
        (terms.carriers > 0) & (terms.output >= 0) & ~terms.contact & tables.graph.flow_source[terms.flow].T
    )
    fleeting = (rates.max(axis=1) * sampling.spacing > 1) @ leaves.T
    return np.asarray(fleeting @ (terms.carriers + terms.sources > 0))


def _whole(number: float) -> int:
    """Round up, to 1 at least, and forgive rounding errors."""
    return max(1, math.ceil(number - 1e-9))
