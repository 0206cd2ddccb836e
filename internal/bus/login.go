package bus

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"
	"os"
	"strings"

	"github.com/nats-io/nkeys"

	"github.com/sluice/sluice/internal/textfile"
)

// Session is what a client's CONNECT may choose about its upstream connection.
type Session struct {
	Name         string `json:"name,omitempty"`
	Lang         string `json:"lang,omitempty"`
	Version      string `json:"version,omitempty"`
	Protocol     int    `json:"protocol"`
	Echo         bool   `json:"echo"`
	Pedantic     bool   `json:"pedantic"`
	NoResponders bool   `json:"no_responders"`
}

// login is the CONNECT that goes upstream.
type login struct {
	Session
	Verbose bool `json:"verbose"`
	// Headers is always set: without it the server would deliver bodies without their stamps.
	Headers   bool   `json:"headers"`
	TLS       bool   `json:"tls_required"`
	User      string `json:"user,omitempty"`
	Password  string `json:"pass,omitempty"`
	Token     string `json:"auth_token,omitempty"`
	NKey      string `json:"nkey,omitempty"`
	JWT       string `json:"jwt,omitempty"`
	Signature string `json:"sig,omitempty"`
}

// connectLine returns the CONNECT operation that logs c in.
func (c *Conn) connectLine(session Session) (string, error) {
	connect := login{Session: session, Headers: true, TLS: c.secure != nil}
	if err := c.options.signIn(&connect, c.server.address, c.Info.Nonce); err != nil {
		return "", err
	}
	text, err := json.Marshal(connect)
	return "CONNECT " + string(text) + "\r\n", err
}

// logIn waits until the server has accepted c. If it fails, c is closed.
func (c *Conn) logIn(ctx context.Context, session Session) error {
	return c.step(ctx, func() error {
		connect, err := c.connectLine(session)
		if err != nil {
			return err
		}
		// The INFO with the account's own limits follows the first PONG.
		return c.exchange(connect+"PING\r\n", 1)
	})
}

// exchange sends operations that get no answer but the given number of PONGs, and
// returns once the server has taken them all, or with its first -ERR.
func (c *Conn) exchange(operations string, pongs int) error {
	// If a write fails, the read says why: a server's alert explains more than a broken pipe.
	_, _ = io.WriteString(c, operations+"PING\r\n")
	return c.readLines(func(line string) (done bool, err error) {
		switch verb, args, _ := strings.Cut(line, " "); verb {
		case "PONG":
			pongs--
		case "PING":
			_, _ = io.WriteString(c, "PONG\r\n")
		case "INFO":
			err = json.Unmarshal([]byte(args), &c.Info.Public)
		case "-ERR":
			err = ServerError(args)
		}
		return pongs < 0, err
	})
}

func (o *Options) signIn(connect *login, address *url.URL, nonce string) (err error) {
	connect.User = o.User
	if connect.Password, err = valueOrFile(o.Password, "--password-file", o.PasswordFile); err != nil {
		return err
	}
	if connect.Token, err = valueOrFile(o.Token, "--token-file", o.TokenFile); err != nil {
		return err
	}
	if password, ok := address.User.Password(); ok {
		connect.User, connect.Password, connect.Token = address.User.Username(), password, ""
	} else if address.User != nil {
		connect.User, connect.Password, connect.Token = "", "", address.User.Username()
	}
	if o.NKey == "" && o.Creds == "" {
		return nil
	}
	flag, file := "--nkey", o.NKey
	if o.Creds != "" {
		flag, file = "--creds", o.Creds
	}
	content, err := textfile.ReadSecret(file)
	if err != nil {
		return fmt.Errorf("%s: %w", flag, err)
	}
	defer clear(content)
	if err := connect.sign(content, o.Creds != "", nonce); err != nil {
		return fmt.Errorf("%s: %s %w", flag, file, err)
	}
	return nil
}

// sign answers the nonce with the key in the content of an nkey or creds file.
func (l *login) sign(content []byte, withJWT bool, nonce string) error {
	key, err := nkeys.ParseDecoratedUserNKey(content)
	if err != nil {
		return fmt.Errorf("holds no user seed (a line that starts with SU): %w", err)
	}
	defer key.Wipe()
	if !withJWT {
		l.NKey, err = key.PublicKey()
	} else if l.JWT, err = nkeys.ParseDecoratedJWT(content); !strings.HasPrefix(l.JWT, "eyJ") {
		// Without this check the parser would return the seed as the JWT, and it would be sent to the server.
		return errors.New("holds no JWT before its seed: give a file with a seed alone to --nkey")
	}
	if err != nil {
		return fmt.Errorf("cannot be used: %w", err)
	}
	signature, err := key.Sign([]byte(nonce))
	l.Signature = base64.RawURLEncoding.EncodeToString(signature)
	return err
}

func valueOrFile(value, flag, file string) (string, error) {
	if file == "" {
		return value, nil
	}
	content, err := textfile.ReadSecret(file)
	if missing, ok := errors.AsType[*os.PathError](err); ok {
		// Do not quote the name: the user may have given the password itself by mistake.
		return "", fmt.Errorf("%s: cannot read the file that it names: %w", flag, missing.Err)
	}
	if err != nil {
		return "", fmt.Errorf("%s: %w", flag, err)
	}
	if content = bytes.TrimSpace(content); len(content) == 0 || bytes.ContainsRune(content, '\n') {
		return "", fmt.Errorf("%s: %s must hold the secret alone, on one line", flag, file)
	}
	return string(content), nil
}
