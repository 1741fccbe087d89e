# The settings of the Snakefile in this folder. Copy this file, and change it.
# Paths are relative to where snakemake is started. {contig} stands for each contig's name.

# One indexed file, or one for each contig, such as calls/{contig}.bcf.
input: genome.vcf.gz
contigs: [chr1, chr2, chr3]
out: genome

# Options of `arbores-ts sample` and of `arbores-ts summarise`, as they would be typed.
sample: >-
  --mutation-rate 1.25e-8 --recombination-rate maps/{contig}.txt --mask uncalled.bed --seed 1
summarise: --window-size 100000

# A contig takes ranks times threads of --cores, or all of them if there are fewer.
# With several ranks, the launcher is followed by -n and their number.
threads: 4
ranks: 1
launcher: mpirun
