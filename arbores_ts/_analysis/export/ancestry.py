"""The tracts of each haplotype's ancestry at one time, as BED."""

from typing import IO

from arbores_ts._analysis import samples
from arbores_ts._analysis.ancestry.model import Model, checked_time, required_model
from arbores_ts._analysis.ancestry.tracts import profiles
from arbores_ts._analysis.export.names import checked, contig_name
from arbores_ts._analysis.posterior import Posterior
from arbores_ts._errors import InputError

_MOST_LISTED = 12


def write_ancestry(
    posterior: Posterior,
    time: float | None,
    region: tuple[int, int] | None,
    stream: IO[str],
    event: int | None = None,
) -> str:
    """Sorted by position within a contig. Returns what was written, in words.

    Without a `time` it is at the model's gene flow, or at that `event` of several, counted from 1.
    """
    model = required_model(posterior, "ancestry")
    if time is None:
        model, time = model.following(), _time_of(model, event)
    elif event is not None:
        raise InputError("--time and --event both say how far back to go: give only one")
    time = checked_time(time)
    first, demes, count = posterior._example[0], model.names, 0
    names = [checked(name, r"[\t\r\n]", "haplotype") for name in samples.haplotype_names(first)]
    if time < (youngest := first.nodes_time[: first.num_samples].min()):
        raise InputError(
            f"every haplotype is older than --time {time:g}: give {youngest:g} or more"
        )
    for part in posterior._parts():
        table = part._run.layout.table
        spans = [place.span for place in table] if region is None else [region]
        rows: list[list[tuple]] = [[] for _ in table]
        for profile in profiles(part, model, time):
            for own, span in zip(rows, spans, strict=True):
                left, *rest = (column.tolist() for column in profile.tracts(*span))
                own += zip(left, [profile.haplotype] * len(left), *rest, strict=True)
        for own, place in zip(rows, table, strict=True):
            # BED counts from 0 and positions from 1, so it has no position 0.
            contig, shift = contig_name(place), place.offset + 1
            for left, haplotype, right, deme, chance in sorted(own):
                if right > shift:
                    where = f"{contig}\t{max(left - shift, 0)}\t{right - shift}"
                    stream.write(f"{where}\t{names[haplotype]}\t{demes[deme]}\t{chance:.4g}\n")
                    count += 1
    when = ", in the median of the draws' own times" * model.follows
    return f"{count:,} tracts of the ancestry {time:,.10g} generations ago{when}"


def _time_of(model: Model, event: int | None) -> float:
    flows = model.flows()
    if (len(flows) == 1 and event is None) or 1 <= (event or 0) <= len(flows):
        return list(flows)[(event or 1) - 1]
    if not flows:
        raise InputError(
            "the run's model has no gene flow, so it leaves no ancestry in doubt: give a --time to "
            "have it written all the same"
        )
    # No one time is just past a learned event in every draw.
    by_number = model.is_learned or event is not None
    listed = [
        f"\n  {f'--event {k}' if by_number else f'--time {time!r}'} for {'; '.join(words)}"
        for k, (time, words) in enumerate(flows.items(), start=1)
    ]
    more = f"\n  and {len(listed) - _MOST_LISTED} older ones" * (len(listed) > _MOST_LISTED)
    cause = "has gene flow at several times" if event is None else f"has no --event {event}"
    raise InputError(
        f"the run's model {cause}: say how many generations back to follow the ancestors, such "
        f"as{''.join(listed[:_MOST_LISTED])}{more}"
    )
