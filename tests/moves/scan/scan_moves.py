"""The scan bridge alone, and the models it is tried under."""

from plans import make_plan, only
from simulation import Scenario
from single_moves import sweeps

from arbores_ts._chain.scan.passes import Scan
from arbores_ts._chain.scan.segments import select_segments

_BASE = Scenario(haplotypes=4, prime=False, recombination=((0, 0.03),), mutation=((0, 0.09),))
SCENARIOS = {
    "smc": _BASE,
    "smc-prime": _BASE.but(prime=True, haplotypes=5),
    "unknown ancestral allele, maps and changing size": _BASE.but(
        ancestral_error=None,
        recombination=((0, 0.02), (6, 0.0), (10, 0.15), (12, 0.03)),
        mutation=((0, 0.15), (4, 0.0), (9, 0.1)),
        epochs=((0.0, 3.0, 4.0), (0.5, 0.3, -2.0), (1.0, 2.0, 0.0)),
    ),
    "finite sites": _BASE.but(infinite=False, ancestral_error=0.2, length=16),
    "two SPRs in a gap": _BASE.but(
        haplotypes=6, recombination=((0, 0.0), (9, 0.15), (12, 0.0)), mutation=((0, 0.1),)
    ),
}


def make_move(scenario):
    """Three passes. Replicates differ in bridge length, and some have a limit that often binds."""
    model, plan = scenario.model(), make_plan(scenario.problem())

    def move(path, sites, replicate):
        length, limit = 3 + 2 * (replicate % 2), 150 if replicate % 5 == 0 else 20_000
        segments = select_segments(sites.table["position"], 0, scenario.length, length, limit)
        return sweeps(only(plan, Scan(segments), model=model), 3)(path, sites, replicate)

    return move
