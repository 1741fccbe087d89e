"""Count the readers' warnings on clean simulations, and on the same data with a known flaw.

python scripts/verification/false_alarms.py [INPUTS [FIRST_SEED [FLAWED]]]

Only the first FLAWED of the inputs are also read with each flaw.
"""

import sys
import tempfile
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import msprime
import numpy as np

from arbores_ts._errors import InputError
from arbores_ts._inputs import read_problem

MUTATION = 1.25e-8
#: A warning is known by these words.
WARNINGS = {
    "thinned": "array or thinned",
    "rare variants": "rare variants",
    "inbred": "almost no heterozygotes",
    "left out": "are left out",
    "no reads": "DP=0",
    "low depth": "low depth",
    "relatives": "relatives or duplicates",
    "short loci": "short loci",
    "merged": "after merging",
    "mask": "--mask lists the sequence without data",
    "strand": "other strand",
    "all sites": "lacks rows",
    "variants only": "invariant bases seem",
    "imputed": "poorly imputed",
    "provisional": "as provisional",
    "morgans": "in morgans",
    "rho": "scaled by 4Ne",
    "coalescent units": "coalescent units",
}


class Data(NamedTuple):
    positions: np.ndarray
    #: By site, individual and haplotype: 0 for REF, 1 for ALT, or -1.
    calls: np.ndarray
    recombination: float
    size: float
    #: The calls are written without phase, and with the DP and PL of about 30 reads.
    raw: bool = False
    #: The start of each ID.
    ids: str = ""
    #: The sites whose AA is of the other strand, and the rows of a mask.
    flipped: slice = slice(0)
    mask: np.ndarray | None = None
    #: More INFO for each site.
    info: list[str] | None = None
    ancestral: str = "auto"
    #: The `[left, right)` of each record of invariant sequence.
    blocks: np.ndarray | None = None
    #: The text of the file that each of these options is given.
    tables: Mapping[str, str] = {}

    def only(self, sites: np.ndarray) -> "Data":
        return self._replace(positions=self.positions[sites], calls=self.calls[sites])

    def joined_by(self, *people: np.ndarray) -> "Data":
        calls = np.concatenate([self.calls, np.stack(people, axis=1)], axis=1)
        return self._replace(calls=calls, raw=True)


def demography(kind: int, size: float, rng: np.random.Generator) -> msprime.Demography:
    """Constant, growing, through a bottleneck, three islands, or two populations that parted."""
    if kind == 3:
        return msprime.Demography.island_model([size / 3] * 3, rng.uniform(0.3, 3) / size)
    if kind == 4:
        model = msprime.Demography.isolated_model([size, size / 4, size])
        model.add_population_split(size * rng.uniform(0.1, 1), derived=[0, 1], ancestral=2)
        return model
    model = msprime.Demography.isolated_model([size])
    if kind == 1:
        model = msprime.Demography.isolated_model([20 * size], growth_rate=[np.log(40) / 800])
        model.add_population_parameters_change(800, growth_rate=0)
    if kind == 2:
        model.add_population_parameters_change(500, initial_size=size / 10)
        model.add_population_parameters_change(1000, initial_size=size)
    return model


def simulate(seed: int) -> Data:
    """A quarter are ten times as diverse and a tenth as long, and a sixth are not diploid."""
    rng, kind = np.random.default_rng(seed), seed % 5
    people, recombination = rng.choice([2, 4, 10, 24, 50]), rng.choice([2e-9, 1e-8, 1e-8, 2e-8])
    demes, diverse = {3: 3, 4: 2}.get(kind, 1), rng.choice([1, 1, 1, 10])
    ploidy = int(rng.choice([1, 2, 4], p=[0.125, 0.835, 0.04]))
    size = diverse * 10 ** rng.uniform(3.3, 4.5)
    ts = msprime.sim_ancestry(
        [
            msprime.SampleSet(count, deme, ploidy=ploidy)
            for deme, count in enumerate(np.bincount(np.arange(people) % demes).tolist())
        ],
        demography=demography(kind, size, rng),
        sequence_length=rng.choice([1e5, 3e5, 1e6, 2e6]) / diverse,
        recombination_rate=recombination,
        random_seed=seed,
    )
    ts = msprime.sim_mutations(ts, MUTATION, model="binary", random_seed=seed)
    calls = ts.genotype_matrix().reshape(-1, people, ploidy).astype(np.int8)
    return Data(ts.sites_position.astype(int) + 1, calls, recombination, size)


def child(data: Data, father: int, mother: int, rng: np.random.Generator) -> np.ndarray:
    gametes = []
    for parent in (father, mother):
        chances = data.recombination * np.diff(data.positions, prepend=data.positions[0])
        copy = (rng.integers(2) + np.cumsum(rng.random(len(chances)) < chances)) % 2
        gametes.append(data.calls[np.arange(len(copy)), parent, copy])
    return np.column_stack(gametes)


def flawed(data: Data, rng: np.random.Generator) -> Iterator[tuple[str, Data]]:
    positions, calls = data.positions, data.calls
    people, copies, every = calls.shape[1], calls.sum(axis=(1, 2)), np.arange(len(positions))
    minor = np.minimum(copies, calls[0].size - copies)
    common = every[minor > max(1, 0.05 * calls[0].size)]
    yield "no singletons", data.only(minor > 1)
    spaced = [0]
    for site in every:
        spaced += [site] * int(positions[site] >= positions[spaced[-1]] + 5000)
    yield "5 kb apart or more", data.only(np.array(spaced))
    yield "a random tenth", data.only(rng.random(len(every)) < 0.1)
    array = data.only(common[rng.random(len(common)) < 0.1])
    yield "a tenth of the common", array
    yield "those, with the IDs of probes", array._replace(ids="AX-")
    yield "loci of 150 bases in each 2 kb", data.only(positions % 2000 < 150)
    yield "loci of 500 bases in each 10 kb", data.only(positions % 10_000 < 500)
    lacking = np.where(calls.any(axis=2, keepdims=True), calls, -1)
    yield "merged from single samples", data._replace(calls=lacking)
    starts = np.arange(0, positions[-1], 5000)
    called = np.column_stack([starts, starts + 3500])
    yield (
        "a mask the wrong way round",
        data.only((positions - 1) % 5000 < 3500)._replace(mask=called),
    )
    yield "AA of the other strand in a fifth", data._replace(flipped=slice(len(every) // 5))
    if calls.shape[2] != 2:
        return
    for name, step in (("all inbred", 1), ("half inbred", 2), ("one inbred", 1000)):
        inbred = calls.copy()
        inbred[:, ::step, 1] = inbred[:, ::step, 0]
        yield name, data._replace(calls=inbred)
    yield "one duplicate", data.joined_by(calls[:, 0] ^ (rng.random((len(every), 2)) < 1e-3))
    yield "one trio", data.joined_by(child(data, 0, 1, rng))
    trios = data.joined_by(*(child(data, i, i + 1, rng) for i in range(0, people, 2)))
    yield "all in trios", trios
    yield (
        "all in pairs of parent and child",
        trios._replace(calls=np.delete(trios.calls, slice(1, people, 2), axis=1)),
    )


def clean(data: Data, rng: np.random.Generator) -> Iterator[tuple[str, Data]]:
    yield "none", data
    # Calls missing at random, IDs from a catalogue, and a mask that hides a third of the variants.
    calls = np.where(rng.random((*data.calls.shape[:2], 1)) < 0.05, -1, data.calls)
    starts = np.arange(0, data.positions[-1], 3000)
    mask = np.column_stack([starts, starts + 1000])
    raw = data.calls.shape[2] == 2
    yield "none, as called", data._replace(calls=calls, raw=raw, ids="rs", mask=mask)


def with_blocks(data: Data, longest: int, kept: float, rng: np.random.Generator) -> Data:
    """With this share of the records that an all-sites file or a gVCF has between the variants."""
    positions = data.positions
    cuts = np.union1d(np.arange(positions[0], positions[-1], longest), [positions, positions + 1])
    blocks = np.column_stack([cuts[:-1], cuts[1:]])[~np.isin(cuts[:-1], positions)]
    return data._replace(blocks=blocks[rng.random(len(blocks)) < kept])


def imputed(data: Data, poor: float, rng: np.random.Generator) -> Data:
    """This share of the sites have a score of about 0.3, and the others one of about 0.95."""
    count = len(data.positions)
    scores = np.where(rng.random(count) < poor, rng.beta(2, 5, count), rng.beta(19, 1, count))
    return data._replace(info=[f";DR2={score:.2f}" for score in scores])


def with_tables(
    data: Data, rng: np.random.Generator, morgans: bool = False, rho: bool = False, unit: float = 1
) -> Data:
    """A map that varies, and a history in this `unit` of generations. Neither has a header."""
    ends = np.linspace(0, data.positions[-1] + 1, 21).round()
    rates = data.recombination * rng.exponential(size=20)
    centimorgans = 100 * np.append(0, np.cumsum(rates * np.diff(ends)))
    rows = [f"1 . {y:.9f} {x:.0f}" for x, y in zip(ends, centimorgans / 100**morgans, strict=True)]
    if rho:
        rows = [f"{ends[i]:.0f} {ends[i + 1]:.0f} {4 * data.size * r}" for i, r in enumerate(rates)]
    times = np.append(0, np.geomspace(50, rng.uniform(4, 40) * data.size, 9)) / unit
    history = "\n".join(f"{time:.4f} {data.size:.0f}" for time in times)
    return data._replace(tables={"recombination_rate": "\n".join(rows), "population_size": history})


def annotated(data: Data, rng: np.random.Generator, flaws: bool) -> Iterator[tuple[str, Data]]:
    """The calls are sound. What can be wrong is in the other records, INFO or a side table."""
    start = data.only(data.positions < data.positions[0] + 5000)
    sound = with_tables(imputed(with_blocks(data, 2000, 1, rng), 0, rng), rng)
    yield "none, as a gVCF with scores and tables", sound._replace(ancestral="ref")
    if not flaws:
        return
    yield "5 kb of all sites, less a tenth", with_blocks(start, 1, 0.9, rng)
    yield "5 kb of all sites, less half", with_blocks(start, 1, 0.5, rng)
    yield "a gVCF, less a tenth of its blocks", with_blocks(data, 2000, 0.9, rng)
    yield "a tenth poorly imputed", imputed(data, 0.1, rng)
    yield "a third poorly imputed", imputed(data, 1 / 3, rng)
    yield "a provisional REF", data._replace(info=[";PR"] * len(data.positions), ancestral="ref")
    yield "a map in morgans", with_tables(data, rng, morgans=True)
    yield "a map of 4Nr", with_tables(data, rng, rho=True)
    yield "times in 4N generations", with_tables(data, rng, unit=4 * data.size)


def write_vcf(path: Path, data: Data, rng: np.random.Generator) -> None:
    """A twentieth of the ancestral alleles are a third base, as from a distant outgroup."""
    calls = np.sort(data.calls) if data.raw else data.calls
    codes = (calls + 1) @ 3 ** np.arange(calls.shape[2])
    texts = np.empty(3 ** calls.shape[2], object)
    for code in range(len(texts)):
        call = [code // 3**slot % 3 - 1 for slot in range(calls.shape[2])]
        texts[code] = "|/"[data.raw].join("01."[allele] for allele in call)
        if data.raw:
            texts[code] += ":30:" + ["0,90,900", "400,0,400", "900,90,0"][max(sum(call), 0)]
    bases = rng.permuted(np.tile(np.arange(4), (len(calls), 1)), axis=1)
    stated = np.where(rng.random(len(calls)) < 0.05, bases[:, 2], bases[:, 0])
    stated[data.flipped] = 3 - stated[data.flipped]
    names = "\t".join(f"s{i}" for i in range(calls.shape[1]))
    header, lines = f"#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\t{names}", []
    spelt = np.array([*"ACGT"])[np.column_stack([bases[:, :2], stated])].tolist()
    rows = (data.positions, spelt, data.info or [""] * len(calls), texts[codes].tolist())
    for x, (ref, alt, old), info, row in zip(*rows, strict=True):
        name, keys = f"{data.ids}{x}" if data.ids else ".", "GT" + ":DP:PL" * data.raw
        fixed = f"1\t{x}\t{name}\t{ref}\t{alt}\t.\t.\tAA={old}{info}\t{keys}"
        lines.append((x, "\t".join([fixed, *row])))
    invariant = "\t".join(["/".join("0" * calls.shape[2])] * calls.shape[1])
    for left, right in [] if data.blocks is None else data.blocks.tolist():
        info = f"END={right - 1}" if right > left + 1 else "."
        lines.append((left, f"1\t{left}\t.\tA\t.\t.\t.\t{info}\tGT\t{invariant}"))
    path.write_text("\n".join([header, *(line for _, line in sorted(lines))]))


def warnings_of(data: Data, folder: Path, rng: np.random.Generator) -> str:
    """A refusal counts as a warning."""
    write_vcf(folder / "input.vcf", data, rng)
    if data.mask is not None:
        np.savetxt(folder / "mask.bed", data.mask, "1\t%d\t%d")
    options: dict[str, Any] = {"recombination_rate": data.recombination}
    for option, text in data.tables.items():
        options[option] = folder / f"{option}.txt"
        options[option].write_text(text)
    try:
        problem = read_problem(
            folder / "input.vcf",
            mutation_rate=MUTATION,
            ancestral=data.ancestral,
            unphased="sample",
            mask=None if data.mask is None else folder / "mask.bed",
            **options,
        )
    except InputError as error:
        return str(error)
    return "\n".join(problem.warnings)


def main(inputs: int = 300, first_seed: int = 1, with_flaws: int = 100) -> None:
    counts: dict[str, Counter[str]] = {}
    with tempfile.TemporaryDirectory() as folder:
        for k, seed in enumerate(range(first_seed, first_seed + inputs)):
            truth, rng = simulate(seed), np.random.default_rng(seed)
            if len(truth.positions) < 2:
                continue
            cases = [*clean(truth, rng), *(flawed(truth, rng) if k < with_flaws else ())]
            cases += annotated(truth, np.random.default_rng([seed, 1]), k < with_flaws)
            for flaw, data in cases:
                found = counts.setdefault(flaw, Counter())
                if np.count_nonzero(np.ptp(data.calls, axis=(1, 2))) < 2:
                    continue
                warnings = warnings_of(data, Path(folder), rng)
                kinds = [kind for kind, words in WARNINGS.items() if words in warnings]
                found.update(["inputs", *kinds, *["any of these"] * bool(kinds)])
                if kinds and flaw.startswith("none"):
                    print(f"False alarm at seed {seed} ({flaw}):", warnings)
    columns = ["inputs", *WARNINGS, "any of these"]
    print("flaw", *columns, sep="\t")
    for flaw, found in counts.items():
        print(flaw, *(found[column] for column in columns), sep="\t")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
