// Package packaging tests what Sluice ships: the chart, the injector, the release
// and the examples for Kubernetes, Compose and systemd. Run it with .ci/packaging.
//
// It needs Linux, and no cluster or container engine. Containers run as plain
// processes in a chroot and a network namespace, which needs root.
package packaging
