FROM rust:1.95-bookworm AS build
WORKDIR /build
COPY . .
# Without `download-postgres`: an image has no use for `dev`.
RUN cargo build --release --locked --no-default-features --features server

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --no-create-home --shell /usr/sbin/nologin wa-outbox
COPY --from=build /build/target/release/wa-outbox /usr/local/bin/wa-outbox
# A wa-outbox.toml that is mounted here is read; without one, variables can hold every setting.
WORKDIR /etc/wa-outbox
# By number, so that Kubernetes can see that it is not root.
USER 10001
ENV WA_OUTBOX_HTTP__LISTEN=0.0.0.0:8080 \
    WA_OUTBOX_HTTP__METRICS_LISTEN=0.0.0.0:9464
EXPOSE 8080 9464
# Not /readyz: a restart does not mend the database, and would lose the results that wait for it.
HEALTHCHECK --interval=10s --timeout=3s --start-period=30s \
    CMD curl --fail --silent --noproxy '*' "http://127.0.0.1:${WA_OUTBOX_HTTP__LISTEN##*:}/healthz" || exit 1
ENTRYPOINT ["wa-outbox"]
CMD ["serve"]
