# Snakemake applies these to the Snakefile beside this folder.
# Each run locks its own folder, and that lock ends with its process. Snakemake's outlives a kill.
nolock: true
rerun-incomplete: true
keep-going: true
