# The settings of the Snakefile in this folder. Copy this file, and change it.
# Paths are relative to where snakemake is started. {contig} stands for each contig's name.

# A file for each contig, or one indexed file. For all the contigs of one file, leave out contigs.
input: calls/{contig}.bcf
contigs: [chr1, chr2, chr3]
out: genome
# With false, each contig has a run, and so a size history and error rates, of its own.
one_chain: true

# Options of `arbores-ts sample` and of `arbores-ts summarise`, as they would be typed.
sample: >-
  --mutation-rate 1.25e-8 --recombination-rate maps/{contig}.txt --mask uncalled.bed --seed 1
summarise: --window-size 100000

# A run takes ranks times threads of --cores for each contig that is listed, or all of them if there
# are fewer. As a cluster's job, it takes ranks times threads in all.
# With several ranks, the launcher is followed by -n and their number.
threads: 4
ranks: 1
launcher: mpirun
