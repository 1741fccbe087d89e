"""An old rule holds up to the edition that changed it, and today's from there on."""

import pytest
from input_files import read, record, states, vcf_text, write

from arbores_ts._errors import InputError
from arbores_ts._inputs import EDITION

PLAIN = [record(10), record(90)]
SAMPLED, WEIGHED = {"unphased": "sample"}, {"likelihoods": True}


def hidden(problem):
    return problem.unobserved.tolist()


def links(problem):
    return problem.links[:, 0].tolist()


#: The last edition of the old rule, the records, the options, what to look at, and what that is
#: under the old rule and under the new. An option with a line's end is a file's content.
CHANGES = {
    "an allele listed twice": (
        (1, [record(10), record(20, "0|1 2|0", "A T,T")], {}),
        (hidden, [[20, 21]], []),
    ),
    "several masks": (
        (1, PLAIN, {"mask": ["chr1 20 30\n", "chr1 40 50\n"]}),
        (hidden, [[41, 51]], [[21, 31], [41, 51]]),
    ),
    "23 for X": (
        (1, [record(10, on="X"), record(90, on="X")], {"mask": "23 20 30\n"}),
        (hidden, [], [[21, 31]]),
    ),
    "a line of names": (
        (1, PLAIN, {"samples_file": "bo ann\n"}),
        (lambda problem: problem.individual_names, ("bo",), ("bo", "ann")),
    ),
    "a block of LEN before the region": (
        (1, [record(2, "./.:20 ./.:20", "A <*>", keys="GT:LEN"), PLAIN[1]], {"region": "1:10-99"}),
        (hidden, [], [[10, 22]]),
    ),
    "a long record before the region": (
        (2, [record(2, alleles="A" * 30 + " A"), record(90)], {"region": "1:10-99"}),
        (hidden, [], [[10, 32]]),
    ),
    "nested phase sets": (
        (2, [record(x, f"0|1:{x % 2} 0|0", keys="GT:PS") for x in (1, 2, 3)], SAMPLED),
        (links, [1, 1, 1], [1, 0, 2]),
    ),
    "probabilities in GL": (
        (2, [record(10, "0/1:0.1,0.8,0.1 0/0", keys="GT:GL")], WEIGHED),
        (states, {10: "ATAA"}, InputError),
    ),
    "a size from one base": (
        (2, [record(10)], {"population_size": None}),
        (states, {10: "ATAA"}, InputError),
    ),
    "times in coalescent units": (
        (2, PLAIN, {"population_size": "# in coalescent units\n0 100\n60 200\n"}),
        (lambda problem: problem.epochs.start.tolist(), [0, 60], InputError),
    ),
    "a map in morgans": (
        (2, PLAIN, {"recombination_rate": "pos morgans\n0 0\n100 0.000001\n"}),
        (lambda problem: problem.recombination.rate.tolist(), InputError, [1e-8]),
    ),
    "what all learns": (
        (2, PLAIN, {"learn": "all"}),
        (lambda problem: problem.uncalled is None, True, False),
    ),
    "a local call": (
        (3, [record(10), record(20, "0|1:1 0|0:.", keys="LGT:LAA")], {}),
        (hidden, [[20, 21]], []),
    ),
    "a base that one individual lacks": (
        (4, [record(10), record(21, "0/0 ./.", "A ."), record(90)], {}),
        (lambda problem: problem.positions.tolist(), [10, 21, 90], [10, 90]),
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_a_rule_changes_at_its_edition(tmp_path, change):
    (last, records, options), (look, old, new) = CHANGES[change]

    def saved(value, name):
        if isinstance(value, list):
            return [saved(each, f"{name}{i}") for i, each in enumerate(value)]
        return write(tmp_path / name, value) if str(value).endswith("\n") else value

    path = write(tmp_path / "data.vcf", vcf_text(records))
    options = {name: saved(value, name) for name, value in options.items()}
    for edition in range(1, EDITION + 1):
        if (expected := old if edition <= last else new) is InputError:
            with pytest.raises(InputError):
                read(path, **options, edition=edition)
        else:
            problem = read(path, **options, edition=edition)
            assert (look(problem), problem.summary["edition"]) == (expected, edition)
