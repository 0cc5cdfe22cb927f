rule report:
    """Write an analysis's summary, tables and report, and publish its folder."""
    input:
        table=missel_jobs.needs("ingest"),
        profile=missel_jobs.needs("profile"),
        result=missel_jobs.needs("tune"),
        draws=missel_jobs.needs("bootstrap"),
        predictions=missel_jobs.needs("validate"),
        performance=missel_jobs.needs("evaluate"),
        imputations=missel_jobs.needs("impute"),
    output:
        report(missel_jobs.file("report/{job}/report.html"), category="Analyses"),
    log:
        missel_jobs.file("report/{job}/log.txt"),
    group:
        missel_jobs.group
    conda:
        missel_jobs.environment
    threads: 1
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=24),
        runtime=missel_jobs.demands.minutes(per_million=0.4),
    shell:
        missel_jobs.command("report")


rule overview:
    """Put the analyses of a `for_each` in one table and on one page, and publish their folder."""
    input:
        table=missel_jobs.needs("ingest"),
        profile=missel_jobs.needs("profile"),
        batches=missel_jobs.needs("batch"),
    output:
        report(missel_jobs.file("overview/{job}/report.html"), category="Analyses"),
    log:
        missel_jobs.file("overview/{job}/log.txt"),
    conda:
        missel_jobs.environment
    threads: 1
    resources:
        mem_mb=missel_jobs.demands.memory(cell_bytes=24),
        runtime=missel_jobs.demands.minutes(per_million=0.4),
    shell:
        missel_jobs.command("overview")


rule publish_analysis:
    """Give an analysis's report, summary and coefficients names that other rules can ask for."""
    input:
        missel_jobs.result,
    output:
        missel_jobs.published(),
    log:
        missel_jobs.published_log(),
    localrule: True
    conda:
        missel_jobs.environment
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    params:
        page=missel_jobs.last_job,
    shell:
        missel_jobs.command("publish", "{params.page:q}")


use rule publish_analysis as publish_study with:
    output:
        missel_jobs.published(studies=True),
    log:
        missel_jobs.published_log(studies=True),


use rule publish_analysis as publish_file with:
    input:
        missel_jobs.result_with_file,
    output:
        missel_jobs.other_file,
    log:
        missel_jobs.other_file_log,


rule index:
    """List every analysis on one page, and clear away what the config no longer asks for."""
    input:
        *missel_jobs.everything(),
    output:
        missel_jobs.index,
    log:
        missel_jobs.file("logs/index.txt"),
    localrule: True
    conda:
        missel_jobs.environment
    threads: 1
    resources:
        mem_mb=500,
        runtime=5,
    params:
        page=missel_jobs.index_job,
    shell:
        missel_jobs.command("index", "{params.page:q}")
