"""What holds along the genome: contigs, masks and maps of rates."""
