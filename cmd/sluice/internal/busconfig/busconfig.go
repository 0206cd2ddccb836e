// Package busconfig writes a NATS server configuration under which no service
// can go round its sidecar, along with the credentials of each user.
package busconfig

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/nats-io/nats-server/v2/conf"

	"github.com/sluice/sluice/internal/config"
	"github.com/sluice/sluice/internal/textfile"
)

const (
	serverFile   = "nats-server.conf"
	accountsFile = "accounts.conf"
	servicesDir  = "credentials"

	privateFile = 0o600
	privateDir  = 0o700
)

// Result names the files of a configuration. It holds no secret.
type Result struct {
	ServerConf   string `json:"server_conf"`
	AccountsConf string `json:"accounts_conf"`
	// Scheme and Address make the URL of the server that ServerConf describes.
	Scheme  string `json:"-"`
	Address string `json:"-"`
	// OperatorNKey is a person's key to the main account, and SystemNKey to the server's own.
	OperatorNKey string `json:"operator_nkey"`
	SystemNKey   string `json:"system_nkey"`
	// Users is in the order of the services.
	Users []User `json:"users"`
	// Created and Kept count credentials.
	Created  int      `json:"created"`
	Kept     int      `json:"kept"`
	Warnings []string `json:"warnings,omitempty"`
}

// User names the credential files of a service: two keys for its sidecar, or
// else a password for the user with the service's name.
type User struct {
	Service     string `json:"service"`
	NKey        string `json:"nkey,omitempty"`
	FuturesNKey string `json:"futures_nkey,omitempty"`
	Password    string `json:"password_file,omitempty"`
}

type writer struct {
	dir      string
	result   Result
	used     map[string]bool
	keyFiles map[string]string // by public key
	// The users of each account, as configuration text.
	main, futures, system strings.Builder
}

// Write brings dir up to date with system. It replaces accounts.conf and nothing else.
func Write(system *config.System, dir string) (*Result, error) {
	w := &writer{dir: dir, used: map[string]bool{}, keyFiles: map[string]string{}, result: Result{
		ServerConf: filepath.Join(dir, serverFile), AccountsConf: filepath.Join(dir, accountsFile),
		OperatorNKey: filepath.Join(dir, "operator.nk"), SystemNKey: filepath.Join(dir, "system.nk"),
		Users: []User{},
	}}
	if old, err := os.ReadFile(w.result.AccountsConf); !errors.Is(err, fs.ErrNotExist) && !bytes.HasPrefix(old, []byte(generatedHeading)) {
		return nil, errors.Join(err, fmt.Errorf("%s was not written by this command: move it, or choose another --out", w.result.AccountsConf))
	}
	if err := os.MkdirAll(filepath.Join(dir, servicesDir), privateDir); err != nil {
		return nil, err
	}
	if err := w.addKey(&w.main, w.result.OperatorNKey, "an operator"); err != nil {
		return nil, err
	}
	if err := w.addKey(&w.system, w.result.SystemNKey, "an operator"); err != nil {
		return nil, err
	}
	for _, service := range system.Services {
		if err := w.addService(system, service); err != nil {
			return nil, err
		}
	}
	// A server must never reload half of this file.
	if err := textfile.Replace(w.result.AccountsConf, fmt.Appendf(nil, accountsConf, &w.main, &w.futures, &w.system)); err != nil {
		return nil, err
	}
	if err := w.writeServer(); err != nil {
		return nil, err
	}
	w.findServer()
	w.warnOfUnwrapped(system)
	return &w.result, w.warnOfUnused()
}

func (w *writer) addKey(users *strings.Builder, file, comment string) error {
	public, err := w.nkey(file)
	if err == nil {
		users.WriteString(nkeyUser(public, comment))
	}
	return err
}

// addService adds a service's users to the configuration. A service without a sidecar gets a password and a
// sidecar gets keys, so a service that is given a sidecar later cannot log in with the credential that it
// held before.
func (w *writer) addService(system *config.System, service *config.Service) error {
	stem := filepath.Join(w.dir, servicesDir, service.Name)
	if service.Wrapped {
		user, comment := User{Service: service.Name, NKey: stem + ".nk", FuturesNKey: stem + ".futures.nk"}, "the sidecar of "+service.Name
		w.result.Users = append(w.result.Users, user)
		return errors.Join(w.addKey(&w.main, user.NKey, comment), w.addKey(&w.futures, user.FuturesNKey, comment))
	}
	user := User{Service: service.Name, Password: stem + ".password"}
	hash, err := w.passwordHash(user.Password)
	if err != nil {
		return err
	}
	w.result.Users = append(w.result.Users, user)
	fmt.Fprintf(&w.main, directUser, service.Name, quote(service.Name), quote(hash),
		publishRule(system, service).conf(), subscribeRule(system, service).conf())
	return nil
}

func (w *writer) writeServer() error {
	store, err := filepath.Abs(filepath.Join(w.dir, "data"))
	if err != nil {
		return err
	}
	err = textfile.Create(w.result.ServerConf, fmt.Sprintf(serverConf, quote(store)), privateFile)
	if !errors.Is(err, fs.ErrExist) {
		return err
	}
	own, err := os.ReadFile(w.result.ServerConf)
	if err == nil && !includesAccounts.Match(own) {
		w.warn("%s was there already and does not include %s, so it does not protect the bus: add the line: include %s",
			w.result.ServerConf, accountsFile, quote(accountsFile))
	}
	return err
}

// findServer reads from the server's file, which its owner may have edited, how a client on that machine reaches it.
func (w *writer) findServer() {
	settings, err := conf.ParseFile(w.result.ServerConf)
	if err != nil { // the parser's error is left out, as it may quote a password
		w.warn("%s cannot be parsed here, so the server is taken to be at %s:%s: 'nats-server -t' checks the file", w.result.ServerConf, defaultHost, defaultPort)
	}
	scheme, host, port := "nats", "", defaultPort
	for key, value := range settings {
		switch text := fmt.Sprint(value); strings.ToLower(key) {
		case "listen", "port":
			if port = text; strings.Contains(text, ":") {
				host, port, _ = net.SplitHostPort(text) // the server refuses what does not split
			}
		case "host", "net":
			host = text
		case "tls":
			scheme = "tls"
		}
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = defaultHost
	}
	w.result.Scheme, w.result.Address = scheme, net.JoinHostPort(host, port)
}

var includesAccounts = regexp.MustCompile(`(?m)^\s*include\s.*\baccounts\.conf\b`)

func (w *writer) warn(format string, args ...any) {
	w.result.Warnings = append(w.result.Warnings, fmt.Sprintf(format, args...))
}

func (w *writer) warnOfUnwrapped(system *config.System) {
	if !slices.ContainsFunc(system.Services, func(s *config.Service) bool { return !s.Wrapped }) {
		return
	}
	w.warn("use nats-server 2.15.3 or later: an older one may let a service with wrapped: false read past its permissions")
	for _, service := range system.Services {
		if service.Audit && service.Wrapped {
			w.warn("%s is in audit mode, so high data that it sends can reach the services without a sidecar", service.Name)
		}
	}
}

func (w *writer) warnOfUnused() error {
	files, err := os.ReadDir(filepath.Join(w.dir, servicesDir))
	for _, file := range files {
		if name := filepath.Join(w.dir, servicesDir, file.Name()); !w.used[name] {
			w.warn("%q is no longer used, and stops working when the server reloads: you can delete it", name)
		}
	}
	return err
}
