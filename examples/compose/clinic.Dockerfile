# The clinic's services. Build it from the repository's root.
FROM golang:1.26 AS build
WORKDIR /src
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -o /clinic ./examples/clinic/cmd/clinic

FROM scratch
COPY --from=build /clinic /clinic
USER 65532:65532
ENTRYPOINT ["/clinic"]
