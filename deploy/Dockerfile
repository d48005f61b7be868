# From the repository's root: docker build -f deploy/Dockerfile -t ringfill .

FROM --platform=$BUILDPLATFORM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETOS TARGETARCH VERSION=devel
RUN CGO_ENABLED=0 GOOS=$TARGETOS GOARCH=$TARGETARCH go build -trimpath -buildvcs=false \
    -ldflags "-s -w -X main.release=$VERSION" -o /out/ringfill ./cmd/host

# The image has no Go, so a config must name built loaders, not source folders.
FROM gcr.io/distroless/static-debian12:nonroot
COPY --from=build /out/ringfill /usr/local/bin/ringfill
COPY deploy/ringfill.yaml /etc/ringfill/ringfill.yaml
COPY deploy/public /etc/ringfill/public
WORKDIR /etc/ringfill
USER 65532:65532
ENV RINGFILL_CACHE_DIR=/tmp/ringfill
EXPOSE 8080 9080
ENTRYPOINT ["ringfill"]
CMD ["serve", "--listen", ":8080"]
