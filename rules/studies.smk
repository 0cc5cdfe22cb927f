rule study:
    """Run one chunk of a simulation study's replicates."""
    output:
        missel_jobs.file("study/{job}/replicates.parquet"),
    log:
        missel_jobs.file("study/{job}/log.txt"),
    conda:
        missel_jobs.environment
    threads: 1
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=240),
        runtime=missel_jobs.demands.minutes(per_million=0),
    shell:
        missel_jobs.command("study")


rule study_report:
    """Write a study's figures and report, and publish its folder."""
    input:
        chunks=missel_jobs.needs("study"),
    output:
        report(missel_jobs.file("study_report/{job}/report.html"), category="Studies"),
    log:
        missel_jobs.file("study_report/{job}/log.txt"),
    conda:
        missel_jobs.environment
    threads: 1
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=240),
        runtime=missel_jobs.demands.minutes(per_million=0.4),
    shell:
        missel_jobs.command("study_report")
