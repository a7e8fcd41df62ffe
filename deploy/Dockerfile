# From the project's root: docker build -f deploy/Dockerfile -t labeld .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
RUN apt-get update && apt-get install -y --no-install-recommends ca-certificates && rm -rf /var/lib/apt/lists/* \
    && install -d -o 65532 -g 65532 /var/lib/labeld
COPY --from=build /source/target/release/labeld /usr/local/bin/
USER 65532:65532
WORKDIR /var/lib/labeld
VOLUME /var/lib/labeld
# Beyond loopback it needs LABELD_TOKENS, or client certificates, or LABELD_INSECURE=true.
ENV LABELD_LISTEN=0.0.0.0:50051
ENV LABELD_MAX_MEMORY=auto
EXPOSE 50051
HEALTHCHECK CMD ["labeld", "health"]
ENTRYPOINT ["labeld"]
CMD ["serve", "--log-json"]
