package streams

import (
	"encoding/json"
	"slices"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/sluice/sluice/labels"
)

// Lists of streams and consumers leave out the futures bucket and private consumers. Clients find the next
// offset from the size of a page or from its limit, so pages must stay full and offsets must count only what
// is shown. The sidecar therefore reads the server's pages and cuts its own.

// listed is one entry of a list, or the name of one that is offline.
type listed struct {
	name, description string
	text              json.RawMessage
}

// serverPage is a page of any of the lists.
type serverPage struct {
	Total              int
	Streams, Consumers []json.RawMessage
	Missing            []string
	Offline            map[string]string
}

// listing is a request for one page.
type listing struct {
	listPlace
	limit int
	shows func(listed) bool
}

// listPlace identifies where a page starts. The offset counts only the entries shown to a reader that knows
// the label known.
type listPlace struct {
	list, filter string
	known        labels.Label
	offset       int
}

// bookmark remembers how many hidden entries precede a listPlace, so that the next page need not be read from
// the start of the list.
type bookmark struct {
	skipped int
	at      time.Time
}

const bookmarkLife = 5 * time.Second

// shownPage is a page as the service gets it.
type shownPage struct {
	server.ApiPaged
	entries []listed
	missing []string
	offline map[string]string
}

func (p *planner) streamNames(request *server.JSApiStreamNamesRequest) error {
	return p.listStreams("STREAM.NAMES", server.JSApiStreamNamesResponseType, request.Subject, request.Offset, server.JSApiNamesLimit)
}

func (p *planner) streamList(request *server.JSApiStreamListRequest) error {
	return p.listStreams("STREAM.LIST", server.JSApiStreamListResponseType, request.Subject, request.Offset, server.JSApiListLimit)
}

func (p *planner) listStreams(verb, answerType, filter string, offset, limit int) error {
	page, err := p.readPage(listing{
		listPlace: listPlace{list: p.Prefix + "." + verb, filter: filter, offset: offset}, limit: limit,
		shows: func(entry listed) bool { return entry.name != futuresStream },
	})
	if err != nil {
		return err
	}
	answer := struct {
		server.ApiResponse
		server.ApiPaged
		Streams []json.RawMessage `json:"streams"`
		Missing []string          `json:"missing,omitempty"`
		Offline map[string]string `json:"offline,omitempty"`
	}{ApiResponse: server.ApiResponse{Type: answerType}, ApiPaged: page.ApiPaged, Missing: page.missing, Offline: page.offline}
	if verb == "STREAM.LIST" {
		answer.Streams = []json.RawMessage{} // the server writes an empty list here, not null
	}
	for _, entry := range page.entries {
		answer.Streams = append(answer.Streams, entry.text)
	}
	p.Answer, err = json.Marshal(answer)
	return err
}

func (p *planner) consumerNames(request *server.JSApiConsumersRequest) error {
	return p.listConsumers(server.JSApiConsumerNamesResponseType, request.Offset, server.JSApiNamesLimit)
}

func (p *planner) consumerList(request *server.JSApiConsumersRequest) error {
	return p.listConsumers(server.JSApiConsumerListResponseType, request.Offset, server.JSApiListLimit)
}

// listConsumers shows a private consumer only to a service that already knows data of that label, so that
// listing consumers never raises a service. A request for names also reads the full list, since only that has
// the labels. An offline consumer's label cannot be read, so it is left out.
func (p *planner) listConsumers(answerType string, offset, limit int) error {
	if p.knows(p.System.Lattice.Top()) {
		return nil
	}
	page, err := p.readPage(listing{
		listPlace: listPlace{list: p.Prefix + ".CONSUMER.LIST." + p.stream, known: p.Known, offset: offset}, limit: limit,
		shows: func(entry listed) bool {
			return entry.text != nil && p.knows(privacyOf(entry.description, p.System.Lattice))
		},
	})
	if err != nil {
		return err
	}
	answer := struct {
		server.ApiResponse
		server.ApiPaged
		Consumers []json.RawMessage `json:"consumers"`
	}{server.ApiResponse{Type: answerType}, page.ApiPaged, []json.RawMessage{}}
	for _, entry := range page.entries {
		p.Learns = p.Learns.Join(privacyOf(entry.description, p.System.Lattice))
		if answerType == server.JSApiConsumerNamesResponseType {
			entry.text = quoted(entry.name)
		}
		answer.Consumers = append(answer.Consumers, entry.text)
	}
	p.Answer, err = json.Marshal(answer)
	return err
}

// readPage reads the server's pages until it can fill the page that was asked for. It reads at most one page
// further, so the total includes any hidden entries beyond that.
func (p *planner) readPage(l listing) (*shownPage, error) {
	l.offset = max(l.offset, 0)
	page := &shownPage{ApiPaged: server.ApiPaged{Limit: l.limit}}
	// The next entry has the offset shown for the service, and shown+skipped for the server.
	shown, skipped := p.gate.takeBookmark(l.listPlace)
	for more := true; more; {
		from, entries, err := p.readServerPage(l, shown+skipped)
		if err != nil {
			return nil, err
		}
		for _, entry := range entries {
			if !l.shows(entry) {
				skipped++
				continue
			}
			if shown++; shown > l.offset && len(page.entries) < l.limit {
				if page.entries = append(page.entries, entry); len(page.entries) == l.limit {
					p.gate.setBookmark(l.listPlace, shown, skipped)
				}
			}
		}
		page.addMissing(from, l)
		skipped += len(from.Missing)
		left := from.Total - shown - skipped
		page.Total = max(from.Total-skipped, 0)
		more = left > 0 && len(entries)+len(from.Missing) > 0 && (len(page.entries) < l.limit || left <= l.limit)
	}
	page.Offset = min(l.offset, page.Total)
	return page, nil
}

func (page *shownPage) addMissing(from *serverPage, l listing) {
	for _, name := range from.Missing {
		if !l.shows(listed{name: name}) {
			continue
		}
		page.missing = append(page.missing, name)
		if reason, ok := from.Offline[name]; ok {
			if page.offline == nil {
				page.offline = map[string]string{}
			}
			page.offline[name] = reason
		}
	}
}

func (p *planner) readServerPage(l listing, offset int) (*serverPage, []listed, error) {
	query, err := json.Marshal(server.JSApiStreamListRequest{ApiPagedRequest: server.ApiPagedRequest{Offset: offset}, Subject: l.filter})
	if err != nil {
		return nil, nil, err
	}
	answer, err := p.gate.request(p.ctx, l.list, query, listAttempts)
	if err != nil {
		return nil, nil, p.gate.explain(l.list, err)
	}
	page, err := decodeAnswer[serverPage](p.gate, l.list, answer)
	if err != nil {
		return nil, nil, err
	}
	var entries []listed
	for _, text := range slices.Concat(page.Streams, page.Consumers) {
		var info struct {
			Name   string
			Config struct{ Name, Description string }
		}
		if json.Unmarshal(text, &info.Name) != nil {
			if err := json.Unmarshal(text, &info); err != nil {
				return nil, nil, p.gate.unreadable(l.list, err)
			}
		}
		if info.Name == "" {
			info.Name = info.Config.Name
		}
		entries = append(entries, listed{info.Name, info.Config.Description, text})
	}
	return page, entries, nil
}

func (g *Gate) takeBookmark(place listPlace) (shown, skipped int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	found := g.bookmarks.Get(place)
	if g.bookmarks.Delete(place); time.Since(found.at) > bookmarkLife { // also true if there is no bookmark
		return 0, 0
	}
	return place.offset, found.skipped
}

func (g *Gate) setBookmark(place listPlace, shown, skipped int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if place.offset = shown; len(place.filter) <= maxSubject {
		g.bookmarks.Put(place, bookmark{skipped, time.Now()})
	}
}
