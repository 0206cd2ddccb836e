package streams

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/labels"
)

// The names, subjects and limits of streams have to be public, and hostile code could hide secrets in them.
// So the bytes of them that a raised service may add are rate-limited.
const (
	publicBurst     = 32 << 10
	publicPerSecond = 100
	// publicPerName is the total that a service with a streams list may add, for each entry of that list.
	publicPerName = 2 << 10
)

// Disclosure is what a raised service's request would make public.
type Disclosure struct {
	Label labels.Label
	// Bytes is an upper bound on the information that it holds.
	Bytes int
	// Members names the members of the configuration that are new.
	Members []string
}

// String describes d without its values.
func (d *Disclosure) String() string {
	return fmt.Sprintf("%d new bytes of configuration are public, in %s", d.Bytes, strings.Join(d.Members, ", "))
}

// disclose sets p.Discloses to the public difference between two configurations, if the service is raised.
// Emptying a member is not counted, since that reveals only one bit, as an ack does.
func disclose[C any](p *planner, before, after *C, parts []configPart[C]) error {
	if p.Label.IsLowest() {
		return nil
	}
	old, err := asObject(before)
	if err != nil {
		return err
	}
	wanted, err := asObject(after)
	if err != nil {
		return err
	}
	for _, part := range parts {
		if part.kind != moves {
			delete(wanted, part.name)
		}
	}
	found := &Disclosure{Label: p.Label}
	for _, name := range slices.Sorted(maps.Keys(wanted)) {
		if text := wanted[name]; !isEmpty(text) && string(text) != string(old[name]) {
			// Count one byte for which member changed. A boolean reveals no more than that.
			if found.Bytes, found.Members = found.Bytes+1, append(found.Members, name); string(text) != "true" {
				found.Bytes += editSize(old[name], text)
			}
		}
	}
	if found.Bytes > 0 {
		p.Discloses = found
	}
	return nil
}

func asObject[C any](config *C) (members object, err error) {
	text, err := json.Marshal(config)
	if err != nil {
		return nil, err
	}
	err = json.Unmarshal(text, &members)
	return members, err
}

// editSize returns how many bytes describe after to somebody who has before, so
// that adding one subject to a long list costs only that subject.
func editSize(before, after []byte) int {
	const twoOffsets = 6
	same, shorter := 0, min(len(before), len(after))
	for same < shorter && before[same] == after[same] {
		same++
	}
	for end := 1; same < shorter && before[len(before)-end] == after[len(after)-end]; end++ {
		same++
	}
	return min(len(after), len(after)-same+twoOffsets)
}

// Allowance limits how many bytes of configuration one service may make public while it is raised. It is safe
// for concurrent use.
type Allowance struct {
	mu     sync.Mutex
	bucket *rate.Limiter
	// spent counts the bytes disclosed while the service had a streams list.
	spent int
}

// Spend takes d from the allowance. If it does not fit, the error says what to do.
func (a *Allowance) Spend(d *Disclosure, service *config.Service, now time.Time) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.bucket == nil {
		a.bucket = rate.NewLimiter(publicPerSecond, publicBurst)
	}
	const cause = "names, subjects and limits of streams and durable consumers are public, and a raised service "
	listed := service.Streams != nil
	switch {
	case d.Bytes > publicBurst:
		return fmt.Errorf(cause+"may set %d bytes of them at once: split the request, or have an operator make it", publicBurst)
	case listed && a.spent+d.Bytes > publicPerName*len(service.Streams):
		return fmt.Errorf(cause+"may set %d bytes of them for each entry of its streams until its sidecar restarts: have an operator make the change", publicPerName)
	case !a.bucket.AllowN(now, d.Bytes):
		wait := (float64(d.Bytes)-a.bucket.TokensAt(now))/publicPerSecond + 1
		return fmt.Errorf(cause+"may set %d bytes of them a second: try again in %d s, or use consumers without a durable name", publicPerSecond, int(wait))
	case listed:
		a.spent += d.Bytes
	}
	return nil
}
