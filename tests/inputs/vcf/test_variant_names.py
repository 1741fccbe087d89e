"""Each site keeps the ID and the REF of its record."""

from input_files import read, record, simulate, vcf_text, write


def named(name, *arguments, **options):
    return record(*arguments, **options).replace("\t.\t", f"\t{name}\t", 1)


def test_ids_and_references_follow_their_sites(tmp_path):
    records = [
        named("rs1", 10, "1|1 0|1", "A T"),
        named("lost", 20, alleles="A AT"),
        named(".", 30, "1|2 1|1", "C G,T"),
        named("rs4;rs5", 40, alleles="TGA TCA"),
    ]
    mask = write(tmp_path / "own.bed", "chr1 14 15 ann\n")
    problem = read(write(tmp_path / "a.vcf", vcf_text(records)), mask=mask)
    assert problem.positions.tolist() == [10, 30, 41]
    assert problem.ids.tolist() == ["rs1", "", "rs4;rs5"]
    assert problem.references.tolist() == ["A", "C", "G"]
    assert problem.alleles[0].tolist() == ["T", "A"]


def test_a_haps_file_has_them(tmp_path):
    write(tmp_path / "a.sample", "ID_1 ID_2 missing\n0 0 0\nann ann 0\nbo bo 0\n")
    problem = read(write(tmp_path / "a.haps", "1 rs1 10 A T 1 1 0 1\n1 . 20 G C 0 1 0 0\n"))
    assert (problem.ids.tolist(), problem.references.tolist()) == (["rs1", ""], ["A", "G"])


def test_inputs_without_them(tmp_path):
    assert read(write(tmp_path / "a.vcf", vcf_text(map(record, [1, 900])))).ids is None
    problem = read(simulate())
    assert (problem.ids, problem.references) == (None, None)
