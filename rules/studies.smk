rule study:
    """Run one chunk of a simulation study's replicates."""
    output:
        jobs.file("study/{job}/replicates.parquet"),
    log:
        jobs.file("study/{job}/log.txt"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.memory(per_megabyte=30),
        runtime=lambda wildcards, attempt: (
            jobs.plan.jobs[f"study/{wildcards.job}"].hints["minutes"] * 2 ** (attempt - 1)
        ),
    shell:
        jobs.command("study")


rule study_report:
    """Write a study's figures and report, and publish its folder."""
    input:
        chunks=jobs.needs("study"),
    output:
        report(jobs.file("study_report/{job}/report.html"), category="Studies"),
    log:
        jobs.file("study_report/{job}/log.txt"),
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.memory(per_megabyte=30),
        runtime=jobs.minutes(per_megabyte=0.05),
    shell:
        jobs.command("study_report")
