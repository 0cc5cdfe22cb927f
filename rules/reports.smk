rule report:
    """Write an analysis's summary, tables and report, and publish its folder."""
    input:
        table=jobs.needs("ingest"),
        profile=jobs.needs("profile"),
        result=jobs.needs("tune"),
        draws=jobs.needs("bootstrap"),
        predictions=jobs.needs("validate"),
        imputations=jobs.needs("impute"),
    output:
        report(jobs.file("report/{job}/report.html"), category="Analyses"),
    log:
        jobs.file("report/{job}/log.txt"),
    group:
        jobs.group
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.memory(per_megabyte=3),
        runtime=jobs.minutes(per_megabyte=0.05),
    shell:
        jobs.command("report")


rule index:
    """List every analysis on one page, and clear away what the config no longer asks for."""
    input:
        results=jobs.needs(),
    output:
        jobs.file("index/{job}/index.html"),
    log:
        jobs.file("index/{job}/log.txt"),
    localrule: True
    conda:
        ENVIRONMENT
    threads: 1
    resources:
        mem_mb=jobs.memory(per_megabyte=0),
        runtime=jobs.minutes(per_megabyte=0),
    shell:
        jobs.command("index")
